// The Kubernetes API, with the retries and deadlines that its client lacks.
import * as k8s from '@kubernetes/client-node';
import pRetry from 'p-retry';
import type { Settings } from '../../config/schema.js';
import { codeOf, JobError, messageOf, UsageError } from '../../errors.js';
import type { Log } from '../../telemetry/log.js';

type Request<T> = (options: k8s.ConfigurationOptions) => Promise<T>;

const REQUEST_TIMEOUT_MS = 15_000;

const statusOf = (error: unknown): number | undefined => (error instanceof k8s.ApiException ? error.code : undefined);

/** A server that has just restarted can refuse a good token with 401, and a busy quota answers Conflict. */
const mayPass = (error: unknown): boolean =>
  answerOf(error)?.reason === 'Conflict' ||
  [401, 408, 429].includes(statusOf(error) ?? 0) ||
  (statusOf(error) ?? 500) >= 500;

/** All that the controller asks of Kubernetes, and so all that its Role grants. Outages are ridden out inside. */
export class Cluster {
  readonly #batch: k8s.BatchV1Api;
  readonly #core: k8s.CoreV1Api;

  constructor(
    private readonly settings: Settings['kubernetes'],
    private readonly log: Log,
  ) {
    const config = new k8s.KubeConfig();
    if (settings.kubeconfig) config.loadFromFile(settings.kubeconfig);
    else if (process.env.KUBERNETES_SERVICE_HOST) config.loadFromCluster();
    else
      throw new UsageError('The kubernetes runner is not in a pod. Install the chart, or set kubernetes.kubeconfig.');
    this.#batch = config.makeApiClient(k8s.BatchV1Api);
    this.#core = config.makeApiClient(k8s.CoreV1Api);
  }

  /** A Job that exists already is no error. */
  async createJob(body: k8s.V1Job, signal: AbortSignal): Promise<void> {
    const request = { namespace: this.settings.namespace, body };
    await this.#call('create a Job', signal, (options) => this.#batch.createNamespacedJob(request, options), 409);
  }

  readJob(name: string, signal: AbortSignal): Promise<k8s.V1Job | undefined> {
    const request = { namespace: this.settings.namespace, name };
    return this.#call(`read Job ${name}`, signal, (options) => this.#batch.readNamespacedJob(request, options), 404);
  }

  /** With its pods. */
  async deleteJob(name: string, signal: AbortSignal): Promise<void> {
    const request = { namespace: this.settings.namespace, name, propagationPolicy: 'Background' };
    await this.#call(`delete Job ${name}`, signal, (options) => this.#batch.deleteNamespacedJob(request, options), 404);
  }

  async listJobs(labelSelector: string, signal: AbortSignal): Promise<k8s.V1Job[]> {
    const request = { namespace: this.settings.namespace, labelSelector };
    return (await this.#call('list Jobs', signal, (options) => this.#batch.listNamespacedJob(request, options)))!.items;
  }

  /** All but those that succeeded, which come to thousands in a large Job. */
  async listPods({ metadata }: k8s.V1Job, signal: AbortSignal): Promise<k8s.V1Pod[]> {
    const labelSelector = `batch.kubernetes.io/controller-uid=${metadata?.uid}`;
    const request = { namespace: this.settings.namespace, labelSelector, fieldSelector: 'status.phase!=Succeeded' };
    return (await this.#call('list pods', signal, (options) => this.#core.listNamespacedPod(request, options)))!.items;
  }

  async listWarnings(signal: AbortSignal): Promise<k8s.CoreV1Event[]> {
    const request = { namespace: this.settings.namespace, fieldSelector: 'type=Warning' };
    const list = await this.#call('list events', signal, (options) => this.#core.listNamespacedEvent(request, options));
    return list!.items;
  }

  /** Resolves to undefined for the status `harmless`. */
  async #call<T>(action: string, signal: AbortSignal, request: Request<T>, harmless?: number): Promise<T | undefined> {
    const { apiOutageSeconds } = this.settings;
    try {
      return await pRetry(() => withDeadline(request, signal), {
        signal,
        retries: Infinity,
        maxRetryTime: apiOutageSeconds * 1000,
        minTimeout: 500,
        maxTimeout: 5000,
        shouldRetry: ({ error, attemptNumber }) => {
          // The authorizer of a server that has just restarted refuses too, until its caches have filled.
          const isPassing = mayPass(error) || (statusOf(error) === 403 && attemptNumber <= 4);
          if (isPassing && attemptNumber === 1)
            this.log.warn(`The Kubernetes API failed to ${action} (${causeOf(error)}); trying again.`);
          return isPassing;
        },
      });
    } catch (error) {
      signal.throwIfAborted();
      if (mayPass(error)) {
        const advice = 'Check the API server, or raise worker.apiOutageSeconds.';
        throw new JobError(`Could not ${action} in ${apiOutageSeconds} s (${causeOf(error)}). ${advice}`);
      }
      if (statusOf(error) === harmless) return undefined;
      const refusal = `Kubernetes refused to ${action}: ${causeOf(error)}.`;
      if (/exceeded quota|status unknown for quota/.test(refusal))
        throw new JobError(`${refusal} Run again when other Jobs have gone, or raise the quota.`);
      throw new UsageError(`${refusal} Check the Role, the namespace's policies and the chart's worker values.`);
    }
  }
}

/** Not AbortSignal.timeout: inside AbortSignal.any, Node 20 can collect it before it fires. */
function withDeadline<T>(request: Request<T>, outer: AbortSignal): Promise<T> {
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
