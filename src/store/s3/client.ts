import { S3Client } from '@aws-sdk/client-s3';
import type { HttpRequest } from '@smithy/types';
import type { Counts } from '../../collections/counts.js';
import type { Account, Route } from './account.js';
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
      return (args) => {
        requests[operation] = (requests[operation] ?? 0) + 1;
        const { headers } = args.request as HttpRequest;
        headers['user-agent'] = 'sparkify-etl';
        return next(args).catch((error: Error) => {
          throw Object.assign(error, { operation });
        });
      };
    },
    { step: 'deserialize', priority: 'high' },
  );
  makeLean(client);
  return client;
}
