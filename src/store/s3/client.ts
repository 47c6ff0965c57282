import { S3Client } from '@aws-sdk/client-s3';
import type { HttpRequest, HttpResponse } from '@smithy/types';
import type { Counts } from '../../collections.js';
import type { Account, Route } from './account.js';
import { checkAnswer } from './answers.js';
import { makeLean } from './lean-stack.js';

/** The SDK wants credentials even for a request that is never signed. */
const NOBODY = { accessKeyId: '', secretAccessKey: '' };

/** A client for one bucket. It tallies its requests and does not retry: the store retries whole operations. */
export function createClient(account: Account, route: Route, requests: Counts): S3Client {
  const { endpoint, region, credentials } = route;
  const { addressing } = account.settings;
  // Several compatible servers refuse the optional checksums, which AWS demands under Object Lock.
  const avoidsChecksums = endpoint !== undefined && !route.hasChecksumSetting;
  const client = new S3Client({
    endpoint,
    ignoreConfiguredEndpointUrls: endpoint === undefined,
    region,
    profile: account.own.profile || undefined,
    credentials: credentials?.provider ?? NOBODY,
    signer: credentials ? undefined : { sign: (request: HttpRequest) => Promise.resolve(request) },
    forcePathStyle: addressing === 'auto' ? endpoint !== undefined : addressing === 'path',
    cacheMiddleware: true,
    requestChecksumCalculation: avoidsChecksums ? 'WHEN_REQUIRED' : undefined,
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: account.transport,
  });
  client.middlewareStack.add(
    (next, { commandName = '' }) => {
      const operation = commandName.replace(/Command$/, '');
      return async (args) => {
        requests[operation] = (requests[operation] ?? 0) + 1;
        addUnsignedHeaders(args.request as HttpRequest);
        const result = await next(args).catch((error: Error) => {
          throw Object.assign(error, { operation });
        });
        checkAnswer(operation, args.input, result.output ?? {}, result.response as HttpResponse);
        return result;
      };
    },
    { step: 'deserialize', priority: 'high' },
  );
  makeLean(client);
  return client;
}

/** Proxies may rewrite these, so they are added after the request is signed. */
function addUnsignedHeaders({ method, headers }: HttpRequest): void {
  headers['user-agent'] = 'sparkify-etl';
  // Without it, Google's server unpacks an object that is stored with Content-Encoding: gzip. It is not sent for whole
  // bodies, which a proxy might then pack.
  if (method === 'HEAD' || headers.range) headers['accept-encoding'] = 'gzip';
}
