import { loadSettings } from '#src/config/load.js';
import { Stores } from '#src/store/location.js';
import { startProxy } from './proxy.js';

/** It does for a write, and for a read of an empty object. */
export const SUCCESS = { status: 200, headers: { etag: '"v"', 'content-length': 0 } };

export const awsError = (status, code, message = code, headers = {}) => ({
  status,
  headers,
  body: `<Error><Code>${code}</Code><Message>${message}</Message></Error>`,
});

/**
 * Hooks for tests of answers that only AWS gives. `aws.answer(exchange)` stands in for S3, STS and SSO, and
 * `aws.seen` has the requests. What a test does to the environment is undone after it.
 */
export function useScriptedAws() {
  const aws = {
    stores: (flags) => new Stores(loadSettings({ flags: { 's3.retries': 2, ...flags } }).s3),
    open: (flags) => aws.stores(flags).open('s3://bucket/lake'),
    openInput: (flags) => aws.stores(flags).openInput('s3://bucket/raw'),
  };
  let server, saved;
  before(async () => {
    server = await startProxy('http://127.0.0.1:1');
    server.handler = (exchange) => {
      aws.seen.push(exchange);
      exchange.reply(aws.answer(exchange));
    };
    aws.endpoint = server.endpoint;
  });
  beforeEach(() => {
    saved = { ...process.env };
    process.env.AWS_ENDPOINT_URL = aws.endpoint;
    aws.seen = [];
    aws.answer = () => SUCCESS;
  });
  afterEach(() => {
    for (const name of Object.keys(process.env)) if (!(name in saved)) delete process.env[name];
    Object.assign(process.env, saved);
  });
  after(() => server.stop());
  return aws;
}
