// What a worker pod's status says. No I/O.
import type { V1ContainerStatus, V1Job, V1Pod, V1PodCondition } from '@kubernetes/client-node';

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

export const isWorking = (pod: V1Pod): boolean => pod.status?.phase === 'Running' && !isOutOfContact(pod);

/** Held back on purpose, by a queue or by a person. */
export const isGated = (pod: V1Pod): boolean => conditionOf(pod, 'PodScheduled')?.reason === 'SchedulingGated';

export const isDisrupted = (pod: V1Pod): boolean => conditionOf(pod, 'DisruptionTarget')?.status === 'True';
