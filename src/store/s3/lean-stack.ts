// The SDK works out everything anew for each request, which for a small file costs several times the request itself.
import type { S3Client } from '@aws-sdk/client-s3';
import { constructStack } from '@smithy/core/client';
import type {
  MiddlewareStack,
  RelativeLocation,
  RequestSigner,
  SerializeHandlerOptions,
  SerializeMiddleware,
} from '@smithy/types';
import { useLeanSerde } from './lean-serde.js';

type Stack = MiddlewareStack<object, object>;
type Middleware = SerializeMiddleware<object, object>;
/** A step as a stack holds it. When one is copied, this `middleware` wins over the one given beside it. */
type StackEntry = SerializeHandlerOptions & RelativeLocation & { middleware: Middleware };

/** Steps for what the store does itself (retries, following a bucket to its region) or never asks for. */
export const UNUSED_STEPS = [
  'retryMiddleware',
  'regionRedirectMiddleware',
  'regionRedirectEndpointMiddleware',
  'loggerMiddleware',
  'validateBucketNameMiddleware',
  'recursionDetectionMiddleware',
  'addExpectContinueMiddleware',
  'getUserAgentMiddleware',
  'ssecMiddleware',
  's3ExpiresMiddleware',
  'getCheckContentLengthHeaderPlugin',
  'flexibleChecksumsResponseMiddleware',
];

/** These only note their result in a context that later requests share, and it depends on nothing but the bucket. */
export const STEPS_RUN_ONCE = ['httpAuthSchemeMiddleware', 'endpointV2Middleware'];

/** Cuts the work for each request of a client that caches its middleware, and serves one bucket in one region. */
export function makeLean(client: S3Client): void {
  const clientStack = client.middlewareStack as unknown as Stack;
  const concat = clientStack.concat.bind(clientStack);
  // Only here do the client's steps and a command's meet.
  clientStack.concat = ((commandStack: Stack) => leanCopyOf(concat(commandStack))) as Stack['concat'];
  reuseSigner(client.config);
  useLeanSerde(client);
}

function leanCopyOf(stack: Stack): Stack {
  const lean = constructStack();
  const copier = {
    add: (_: Middleware, entry: StackEntry) => lean.add(entry.middleware, leanEntry(entry)),
    addRelativeTo: (_: Middleware, entry: StackEntry) => lean.addRelativeTo(entry.middleware, leanEntry(entry)),
  };
  stack.applyToStack(copier as unknown as Stack);
  return lean;
}

function leanEntry(entry: StackEntry): StackEntry {
  const { name = '', middleware } = entry;
  // It keeps its place, as other steps are placed by it.
  if (UNUSED_STEPS.includes(name)) return { ...entry, middleware: (next) => next };
  return STEPS_RUN_ONCE.includes(name) ? { ...entry, middleware: runOnce(middleware) } : entry;
}

function runOnce(step: Middleware): Middleware {
  return (next, context) => {
    const runAlone = step(() => Promise.resolve({ output: {}, response: undefined }), context);
    let isDone = false;
    return (args) => {
      if (isDone) return next(args);
      return runAlone(args).then(() => {
        isDone = true;
        return next(args);
      });
    };
  };
}

/** A signer asks for the credentials each time that it signs, so it outlasts their renewal. */
function reuseSigner(config: S3Client['config']): void {
  const makeSigner = config.signer;
  let signer: Promise<RequestSigner> | undefined;
  config.signer = (scheme) => (signer ??= makeSigner(scheme));
}
