import * as k8s from '@kubernetes/client-node';
import pRetry from 'p-retry';
import type { Settings } from '../../config/schema.js';
import { codeOf, JobError, messageOf, UsageError } from '../../errors.js';
import type { Log } from '../../telemetry/log.js';

/** All that the controller asks of Kubernetes, and so all that its Role grants. Outages are ridden out inside. */
export interface Cluster {
  /** A Job that exists already is no error. */
  createJob(job: k8s.V1Job, signal: AbortSignal): Promise<void>;
  readJob(name: string, signal: AbortSignal): Promise<k8s.V1Job | undefined>;
  listJobs(labelSelector: string, signal: AbortSignal): Promise<k8s.V1Job[]>;
  /** With its pods. */
  deleteJob(name: string, signal: AbortSignal): Promise<void>;
  /** All but those that succeeded, which come to thousands in a large Job. */
  listPods(labelSelector: string, signal: AbortSignal): Promise<k8s.V1Pod[]>;
  listWarnings(signal: AbortSignal): Promise<k8s.CoreV1Event[]>;
}

const REQUEST_TIMEOUT_MS = 15_000;

const statusOf = (error: unknown): number | undefined => (error instanceof k8s.ApiException ? error.code : undefined);

/** A server that has just restarted can refuse a good token with 401, and a busy quota answers Conflict. */
const mayPass = (error: unknown): boolean =>
  answerOf(error)?.reason === 'Conflict' ||
  [401, 408, 429].includes(statusOf(error) ?? 0) ||
  (statusOf(error) ?? 500) >= 500;

export function connect({ kubeconfig, namespace, apiOutageSeconds }: Settings['kubernetes'], log: Log): Cluster {
  const config = new k8s.KubeConfig();
  if (kubeconfig) config.loadFromFile(kubeconfig);
  else if (process.env.KUBERNETES_SERVICE_HOST) config.loadFromCluster();
  else throw new UsageError('The kubernetes runner is not in a pod. Install the chart, or set kubernetes.kubeconfig.');
  const batch = config.makeApiClient(k8s.BatchV1Api);
  const core = config.makeApiClient(k8s.CoreV1Api);

  /** The client has no retries or deadlines of its own. Resolves to undefined for the status `harmless`. */
  async function call<T>(
    action: string,
    signal: AbortSignal,
    request: (options: k8s.ConfigurationOptions) => Promise<T>,
    harmless?: number,
  ): Promise<T | undefined> {
    try {
      return await pRetry(() => withDeadline(request, signal), {
        signal,
        retries: Infinity,
        maxRetryTime: apiOutageSeconds * 1000,
        minTimeout: 500,
        maxTimeout: 5000,
        shouldRetry: ({ error, attemptNumber }) => {
          // So can its authorizer, until its caches have filled.
          const isPassing = mayPass(error) || (statusOf(error) === 403 && attemptNumber <= 4);
          if (isPassing && attemptNumber === 1)
            log.warn(`The Kubernetes API failed to ${action} (${causeOf(error)}); trying again.`);
          return isPassing;
        },
      });
    } catch (error) {
      signal.throwIfAborted();
      if (harmless !== undefined && statusOf(error) === harmless && !mayPass(error)) return undefined;
      if (mayPass(error))
        throw new JobError(
          `Could not ${action} in ${apiOutageSeconds} s (${causeOf(error)}). Check the API server, or raise worker.apiOutageSeconds.`,
        );
      const refusal = `Kubernetes refused to ${action}: ${causeOf(error)}.`;
      if (/exceeded quota|status unknown for quota/.test(refusal))
        throw new JobError(`${refusal} Run again when other Jobs have gone, or raise the quota.`);
      throw new UsageError(`${refusal} Check the Role, the namespace's policies and the chart's worker values.`);
    }
  }

  return {
    createJob: async (body, signal) =>
      void (await call(
        'create a Job',
        signal,
        (options) => batch.createNamespacedJob({ namespace, body }, options),
        409,
      )),
    readJob: (name, signal) =>
      call(`read Job ${name}`, signal, (options) => batch.readNamespacedJob({ namespace, name }, options), 404),
    listJobs: async (labelSelector, signal) =>
      (await call('list Jobs', signal, (options) => batch.listNamespacedJob({ namespace, labelSelector }, options)))!
        .items,
    deleteJob: async (name, signal) =>
      void (await call(
        `delete Job ${name}`,
        signal,
        (options) => batch.deleteNamespacedJob({ namespace, name, propagationPolicy: 'Background' }, options),
        404,
      )),
    listPods: async (labelSelector, signal) =>
      (await call('list pods', signal, (options) =>
        core.listNamespacedPod({ namespace, labelSelector, fieldSelector: 'status.phase!=Succeeded' }, options),
      ))!.items,
    listWarnings: async (signal) =>
      (await call('list events', signal, (options) =>
        core.listNamespacedEvent({ namespace, fieldSelector: 'type=Warning' }, options),
      ))!.items,
  };
}

/** Not AbortSignal.timeout: inside AbortSignal.any, Node 20 can collect it before it fires. */
function withDeadline<T>(request: (options: k8s.ConfigurationOptions) => Promise<T>, outer: AbortSignal): Promise<T> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), REQUEST_TIMEOUT_MS);
  const signal = AbortSignal.any([outer, deadline.signal]);
  const middleware: k8s.ObservableMiddleware = {
    pre: (request) => (request.setSignal(signal), new k8s.Observable(Promise.resolve(request))),
    post: (response) => new k8s.Observable(Promise.resolve(response)),
  };
  return request({ middleware: [middleware], middlewareMergeStrategy: 'append' }).finally(() => clearTimeout(timer));
}

/** An ApiException's body may be parsed or not. */
function answerOf(error: unknown): k8s.V1Status | undefined {
  const body: unknown = error instanceof k8s.ApiException ? error.body : undefined;
  try {
    return (typeof body === 'string' ? JSON.parse(body) : body) as k8s.V1Status | undefined;
  } catch {
    return undefined;
  }
}

/** An ApiException's own message repeats every header. */
function causeOf(error: unknown): string {
  const status = statusOf(error);
  return status === undefined ? (codeOf(error) ?? messageOf(error)) : (answerOf(error)?.message ?? `status ${status}`);
}
