import type { V1Job, V1Pod } from '@kubernetes/client-node';
import type { Log } from '../../telemetry/log.js';
import { indexOf, isOutOfContact, isGated, isWorking, lingeringIn } from './pods.js';

/** A sidecar that was asked to quit may first drain its connections. */
const SIDECAR_GRACE_SECONDS = 60;

export type JobHealth = { kind: 'fine' } | { kind: 'stalled' } | { kind: 'heldBySidecar'; pod: V1Pod };

/**
 * Tells a Job that is slow from one that will never end, which Kubernetes does not. It goes by what it has seen and
 * when, so that no other machine's clock matters.
 */
export class StartupWatch {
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
    const held = pods.find((pod) => this.#isHeld(job, pod, nowMs));
    if (held) return { kind: 'heldBySidecar', pod: held };
    for (const pod of pods.filter(isOutOfContact)) this.#tellOfLostContact(job, pod);
    const isQueued = job.spec?.suspend === true || pods.some(isGated);
    this.#tellOfQueue(job, { isQueued });

    // A new pod gets the whole timeout, however long its back-off was. One that waits while others work is not stuck.
    const uids = pods.map(({ metadata }) => metadata?.uid).sort();
    const state = JSON.stringify([job.status?.succeeded, job.status?.failed, uids]);
    if (state !== this.#lastSign.state || isQueued || pods.some(isWorking)) this.#lastSign = { state, atMs: nowMs };
    return { kind: nowMs - this.#lastSign.atMs >= this.timeoutSeconds * 1000 ? 'stalled' : 'fine' };
  }

  #isHeld(job: V1Job, pod: V1Pod, nowMs: number): boolean {
    if (isOutOfContact(pod) || lingeringIn(job, pod).length === 0) return false;
    const endedAtMs = this.#workerEndedAtMs.get(pod.metadata?.uid) ?? nowMs;
    this.#workerEndedAtMs.set(pod.metadata?.uid, endedAtMs);
    return nowMs - endedAtMs >= Math.min(this.timeoutSeconds, SIDECAR_GRACE_SECONDS) * 1000;
  }

  #tellOfLostContact(job: V1Job, pod: V1Pod): void {
    if (this.#outOfContact.has(pod.metadata?.uid)) return;
    this.#outOfContact.add(pod.metadata?.uid);
    this.log.warn(
      `Index ${indexOf(pod)} of Job ${job.metadata?.name} is being stopped, or is out of touch, on node ${pod.spec?.nodeName}.`,
    );
  }

  #tellOfQueue(job: V1Job, { isQueued }: { isQueued: boolean }): void {
    if (isQueued === this.#wasQueued) return;
    this.#wasQueued = isQueued;
    const news = isQueued ? "is suspended or queued. Waiting for it, up to the run's deadline" : 'may go on';
    this.log.info(`Job ${job.metadata?.name} ${news}.`);
  }
}
