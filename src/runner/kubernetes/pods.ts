// What the status of a Job's pods says, at one moment and over time.
import type { V1ContainerStatus, V1Job, V1Pod, V1PodCondition } from '@kubernetes/client-node';
import type { Log } from '../../telemetry/log.js';

const INDEX_ANNOTATION = 'batch.kubernetes.io/job-completion-index';

export const indexOf = (pod: V1Pod): number => Number(pod.metadata?.annotations?.[INDEX_ANNOTATION]);

export const conditionOf = (pod: V1Pod, type: string): V1PodCondition | undefined =>
  pod.status?.conditions?.find((condition) => condition.type === type);

/** A webhook may put its own containers first in a pod, so the name comes from the Job's template. */
export const workerNameOf = (job: V1Job): string => job.spec?.template?.spec?.containers[0]?.name ?? 'worker';

export const workerOf = (job: V1Job, pod: V1Pod): V1ContainerStatus | undefined =>
  pod.status?.containerStatuses?.find(({ name }) => name === workerNameOf(job));

/** In the order in which they start. */
export function containersOf(pod: V1Pod): V1ContainerStatus[] {
  const { initContainerStatuses = [], containerStatuses = [] } = pod.status ?? {};
  return [...initContainerStatuses, ...containerStatuses];
}

/** The containers that keep a pod running after its worker has ended. Native sidecars, which end with it, are not among them. */
export function lingeringIn(job: V1Job, pod: V1Pod): string[] {
  if (pod.status?.phase !== 'Running' || !workerOf(job, pod)?.state?.terminated) return [];
  return (pod.status.containerStatuses ?? []).filter(({ state }) => state?.running).map(({ name }) => name);
}

/**
 * A pod that only its node can end, and so one that Kubernetes does not replace while that node is silent. It is being
 * deleted, or was marked unready from outside while its containers were last seen ready.
 */
export function isOutOfContact(pod: V1Pod): boolean {
  if (pod.status?.phase === 'Failed' || pod.status?.phase === 'Succeeded') return false;
  const ready = conditionOf(pod, 'Ready');
  const isMarkedUnready =
    ready?.status === 'False' &&
    ready.reason !== 'ReadinessGatesNotReady' &&
    conditionOf(pod, 'ContainersReady')?.status === 'True';
  return isMarkedUnready || pod.metadata?.deletionTimestamp !== undefined;
}

const isWorking = (pod: V1Pod): boolean => pod.status?.phase === 'Running' && !isOutOfContact(pod);

/** Held back on purpose, by a queue or by a person. */
const isGated = (pod: V1Pod): boolean => conditionOf(pod, 'PodScheduled')?.reason === 'SchedulingGated';

export const isDisrupted = (pod: V1Pod): boolean => conditionOf(pod, 'DisruptionTarget')?.status === 'True';

/** A sidecar that was asked to quit may first drain its connections. */
const SIDECAR_GRACE_SECONDS = 60;

type JobHealth = { kind: 'fine' } | { kind: 'stalled' } | { kind: 'sidecarLingers'; pod: V1Pod };

/**
 * Tells a Job that is slow from one that will never end, which Kubernetes does not. It goes by what it has seen and
 * when, so that no other machine's clock matters.
 */
export class StallWatch {
  #lastSign = { state: '', atMs: 0 };
  #wasQueued = false;
  /** By the pod's UID. */
  readonly #workerEndedAtMs = new Map<string | undefined, number>();
  readonly #outOfContact = new Set<string | undefined>();

  constructor(
    private readonly timeoutSeconds: number,
    private readonly log: Log,
  ) {}

  look(job: V1Job, pods: readonly V1Pod[], nowMs: number): JobHealth {
    const name = `Job ${job.metadata?.name}`;
    const graceMs = Math.min(this.timeoutSeconds, SIDECAR_GRACE_SECONDS) * 1000;
    for (const pod of pods) {
      const uid = pod.metadata?.uid;
      if (isOutOfContact(pod)) {
        const news = `Index ${indexOf(pod)} of ${name} is being stopped, or is out of touch, on node ${pod.spec?.nodeName}.`;
        if (!this.#outOfContact.has(uid)) this.log.warn(news);
        this.#outOfContact.add(uid);
      } else if (lingeringIn(job, pod).length > 0) {
        if (!this.#workerEndedAtMs.has(uid)) this.#workerEndedAtMs.set(uid, nowMs);
        if (nowMs - this.#workerEndedAtMs.get(uid)! >= graceMs) return { kind: 'sidecarLingers', pod };
      }
    }

    const isQueued = job.spec?.suspend === true || pods.some(isGated);
    const news = isQueued ? "is suspended or queued. Waiting for it, up to the run's deadline" : 'may go on';
    if (isQueued !== this.#wasQueued) this.log.info(`${name} ${news}.`);
    this.#wasQueued = isQueued;

    // A new pod gets the whole timeout, however long its back-off was. One that waits while others work is not stuck.
    const uids = pods.map(({ metadata }) => metadata?.uid).sort();
    const state = JSON.stringify([job.status?.succeeded, job.status?.failed, uids]);
    if (state !== this.#lastSign.state || isQueued || pods.some(isWorking)) this.#lastSign = { state, atMs: nowMs };
    return { kind: nowMs - this.#lastSign.atMs >= this.timeoutSeconds * 1000 ? 'stalled' : 'fine' };
  }
}
