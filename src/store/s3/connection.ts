// The SDK's client for one bucket. It counts every request and checks every answer. Whole operations are retried here,
// and not single requests by the SDK, as a body can break off or prove wrong after the SDK has called it a success.
import { S3Client, type ServiceInputTypes, type ServiceOutputTypes } from '@aws-sdk/client-s3';
import type { HttpRequest, HttpResponse, SerializeHandler, SerializeMiddleware } from '@smithy/types';
import pRetry from 'p-retry';
import type { Counts } from '../../collections.js';
import type { Account } from './account.js';
import { checkAnswer } from './answers.js';
import { correctRegion, explainS3Error, hasCorrectedClock, isUnanswered, isWorthRetrying } from './errors.js';

export type Operation<T> = (client: S3Client) => Promise<T>;

/** The SDK wants credentials even for a request that is never signed. */
const NOBODY = { accessKeyId: '', secretAccessKey: '' };

export class Connection {
  readonly requests: Counts = {};
  #region: string;
  #client: S3Client;

  constructor(private readonly account: Account) {
    this.#region = account.region;
    this.#client = this.#createClient();
  }

  /**
   * Retries what may pass, and explains the rest as "Cannot `action` `place`: …".
   *
   * @param isFirst An endpoint that does not answer its first request is more likely wrong than busy, so it fails sooner.
   */
  attempt<T>(action: string, place: string, operation: Operation<T>, { isFirst = false } = {}): Promise<T> {
    return pRetry(() => this.#tryAndCorrect(operation), {
      retries: this.account.settings.retries,
      minTimeout: 50,
      maxTimeout: 5000,
      randomize: true,
      shouldRetry: ({ error, attemptNumber }) =>
        isWorthRetrying(error, this.account) && !(isFirst && isUnanswered(error) && attemptNumber > 1),
    }).catch((error: unknown) => {
      throw explainS3Error(error, action, place, this.account);
    });
  }

  /**
   * Tries once more if the answer has corrected the region or the clock. The SDK's own redirection forgets the region,
   * and so sends every request twice.
   */
  async #tryAndCorrect<T>(operation: Operation<T>): Promise<T> {
    const triedRegion = this.#region;
    try {
      return await operation(this.#client);
    } catch (error) {
      const region = correctRegion(error) ?? triedRegion;
      if (region === triedRegion && !hasCorrectedClock(error)) throw error;
      if (region !== this.#region) {
        this.#region = region;
        this.#client = this.#createClient();
      }
      return operation(this.#client);
    }
  }

  #createClient(): S3Client {
    const { endpoint, credentials, profileName, checksums, transport, settings } = this.account;
    const client = new S3Client({
      endpoint,
      ignoreConfiguredEndpointUrls: endpoint === undefined,
      region: this.#region,
      profile: profileName,
      credentials: credentials?.provider ?? NOBODY,
      signer: credentials ? undefined : { sign: (request: HttpRequest) => Promise.resolve(request) },
      forcePathStyle: settings.addressing === 'auto' ? endpoint !== undefined : settings.addressing === 'path',
      cacheMiddleware: true,
      requestChecksumCalculation: checksums,
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: transport,
    });
    client.middlewareStack.add(
      (next, { commandName = '' }) => {
        const operation = commandName.replace(/Command$/, '');
        return async (args) => {
          this.requests[operation] = (this.requests[operation] ?? 0) + 1;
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
}

/** Proxies may rewrite these, so they are added after the request is signed. */
function addUnsignedHeaders({ method, headers }: HttpRequest): void {
  headers['user-agent'] = 'sparkify-etl';
  // Without it, Google's server unpacks an object that is stored with Content-Encoding: gzip. It is not sent for whole
  // bodies, which a proxy might then pack.
  if (method === 'HEAD' || headers.range) headers['accept-encoding'] = 'gzip';
}

type Step = SerializeMiddleware<ServiceInputTypes, ServiceOutputTypes>;
type Handler = SerializeHandler<ServiceInputTypes, ServiceOutputTypes>;

/** The SDK's steps for what the store does itself, or never asks for. */
const UNUSED_STEPS = [
  'loggerMiddleware',
  'validateBucketNameMiddleware',
  'regionRedirectMiddleware',
  'regionRedirectEndpointMiddleware',
  'addExpectContinueMiddleware',
  'getUserAgentMiddleware',
  'recursionDetectionMiddleware',
];

/**
 * The SDK works out the endpoint and the way of signing anew for each request, though they depend only on the bucket.
 * Doing that once, and leaving out unused steps, cuts the SDK's CPU time for a GetObject from 0.48 ms to 0.24.
 */
export function makeLean({ middlewareStack: stack }: S3Client): void {
  for (const name of UNUSED_STEPS) stack.remove(name);
  // This one keeps its place, as other steps are placed by it.
  const retryStep = { name: 'retryMiddleware', step: 'finalizeRequest', priority: 'high', override: true } as const;
  stack.add((next) => next, retryStep);

  // The steps between these two only note their results in a context, which all requests of one kind share. The signer
  // still asks for the credentials each time, so they are renewed.
  const shortcuts = new WeakMap<object, Handler>();
  const takeShortcut: Step = (next, context) => (args) => (shortcuts.get(context) ?? next)(args);
  const noteShortcut: Step = (next, context) => (args) => {
    shortcuts.set(context, next);
    return next(args);
  };
  stack.addRelativeTo(takeShortcut, { relation: 'before', toMiddleware: 'httpAuthSchemeMiddleware' });
  stack.addRelativeTo(noteShortcut, { relation: 'after', toMiddleware: 'endpointV2Middleware' });
}
