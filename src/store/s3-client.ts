import { S3Client } from '@aws-sdk/client-s3';
import type { Counts } from '../counts.js';
import type { S3Settings } from './stores.js';

const CONNECT_TIMEOUT_MS = 3000;

export function endpointOf(settings: S3Settings): string | undefined {
  return [settings.endpoint, process.env.AWS_ENDPOINT_URL_S3, process.env.AWS_ENDPOINT_URL].find(Boolean);
}

/** A client that tallies its requests and does not retry: the store retries whole operations, bodies included. */
export function createClient(settings: S3Settings, requests: Counts): S3Client {
  // The lockfile decides the SDK's version, so its notice about older Node releases is nothing a user can act on.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const endpoint = endpointOf(settings);
  // The store limits what is in flight; a second limit here would start the connect timer on queued requests.
  const agent = { keepAlive: true, maxSockets: Infinity };
  let region: Promise<string> | undefined;
  const client = new S3Client({
    endpoint,
    region: settings.region || (() => (region ??= new S3Client().config.region().catch(() => 'us-east-1'))),
    followRegionRedirects: true,
    forcePathStyle: settings.addressing === 'auto' ? endpoint !== undefined : settings.addressing === 'path',
    maxAttempts: 1,
    cacheMiddleware: true,
    // Several compatible servers refuse the optional checksums, which AWS demands under Object Lock.
    requestChecksumCalculation: endpoint ? 'WHEN_REQUIRED' : 'WHEN_SUPPORTED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: {
      connectionTimeout: CONNECT_TIMEOUT_MS,
      socketTimeout: settings.timeoutSeconds * 1000,
      httpAgent: agent,
      httpsAgent: agent,
    },
  });
  client.middlewareStack.add(
    (next, { commandName = '' }) =>
      (args) => {
        const kind = commandName.replace(/Command$/, '');
        requests[kind] = (requests[kind] ?? 0) + 1;
        return next(args);
      },
    { step: 'deserialize' },
  );
  return client;
}
