// From what Kubernetes reports to what an operator needs to know. No I/O.
import type { CoreV1Event, V1ContainerStatus, V1Job, V1JobCondition, V1Pod } from '@kubernetes/client-node';
import { JobError, UsageError } from '../../errors.js';
import {
  conditionOf,
  containersOf,
  indexOf,
  isDisrupted,
  isOutOfContact,
  lingeringIn,
  workerNameOf,
  workerOf,
} from './pods.js';

/** How a registry says that it is busy or away, as opposed to lacking the image or refusing the login. */
const PASSING_PULL_FAULT =
  /too ?many ?requests|rate.?limit|QPS exceeded|status(?: code)?:? (?:429|5\d\d)|internal server error|bad gateway|service unavailable|time(?:d )?out|deadline exceeded|connection (?:refused|reset)|unexpected EOF/i;

const trueCondition = (job: V1Job, types: string[]): V1JobCondition | undefined =>
  job.status?.conditions?.find(({ type, status }) => status === 'True' && types.includes(type));

/** Only these two are final. */
export const finalCondition = (job: V1Job): V1JobCondition | undefined => trueCondition(job, ['Complete', 'Failed']);

/** FailureTarget comes first. Failed follows only when every pod has ended, which on a dead node is never. */
export const failureCondition = (job: V1Job): V1JobCondition | undefined =>
  trueCondition(job, ['Failed', 'FailureTarget']);

export function explainFailure(job: V1Job, pods: readonly V1Pod[], subjects: readonly string[]): JobError {
  const { reason, message } = failureCondition(job) ?? {};
  if (reason === 'DeadlineExceeded') return explainDeadline(job);
  const failed = pods.filter((pod) => pod.status?.phase === 'Failed' && !isDisrupted(pod)).sort(newestFirst);
  const culprit =
    failed.find((pod) => [2, 3].includes(workerOf(job, pod)?.state?.terminated?.exitCode ?? 0)) ??
    failed.find((pod) => includesIndex(job.status?.failedIndexes ?? '', indexOf(pod)));
  if (culprit) return explainPod(job, culprit, subjects);
  const indexes = job.status?.failedIndexes ? ` at index ${job.status.failedIndexes}` : '';
  return new JobError(
    `Job ${job.metadata?.name} failed${indexes} (${message}), and the pod is gone. Raise worker.retries if pods are often deleted.`,
  );
}

export function explainDeadline(job: V1Job): JobError {
  const start = `Job ${job.metadata?.name} passed its deadline of ${job.spec?.activeDeadlineSeconds} s, which was all that the run had left`;
  return new JobError(
    job.spec?.suspend
      ? `${start}, and is still suspended. See to its queue's quota, or raise activeDeadlineSeconds.`
      : `${start}. Raise activeDeadlineSeconds or worker.parallelism.`,
  );
}

/** Blames the worker if it failed, and else the container that did. */
function explainPod(job: V1Job, pod: V1Pod, subjects: readonly string[]): JobError {
  const where = placeOf(job, pod, subjects);
  const worker = workerOf(job, pod);
  const culprit = worker && hasFailed(worker) ? worker : containersOf(pod).find(hasFailed);
  const end = culprit?.state?.terminated;
  if (!culprit || !end) return new JobError(`${where}, failed: ${pod.status?.message ?? 'no cause is given.'}`);
  const ending = `ended with ${end.reason ?? 'an error'}, code ${end.exitCode}.`;
  if (culprit !== worker) {
    const cause = `its container ${culprit.name}, which is not the worker, ${ending} ${end.message ?? ''}`;
    return new JobError(`${where}, failed: ${cause.trim()}`);
  }
  if (end.reason === 'OOMKilled') {
    const container = pod.spec?.containers.find(({ name }) => name === worker.name);
    return new UsageError(
      `${where}, was killed for memory (limit ${container?.resources?.limits?.memory ?? 'none'}). Raise worker.resources.limits.memory, or lower settings.plan.partitionRows.`,
    );
  }
  const cause = end.message?.trim() || (pod.status?.message ?? `it ${ending}`);
  return new JobError(`${where}, failed: ${cause}`, end.exitCode === 2 || end.exitCode === 3 ? end.exitCode : 1);
}

/** For a pod whose worker has ended, and which another container keeps running. */
export function explainSidecar(job: V1Job, pod: V1Pod, subjects: readonly string[]): JobError {
  const sidecar = `${lingeringIn(job, pod).join(' and ')} keeps its pod running. Make that a native sidecar, opt out of its injection with worker.podAnnotations, or name the address that ends it in sidecars.quitUrls.`;
  const worker = workerOf(job, pod);
  if (!worker || !hasFailed(worker)) return new UsageError(`${placeOf(job, pod, subjects)}, is done, but ${sidecar}`);
  const failure = explainPod(job, pod, subjects);
  return new JobError(`${failure.message} Also, ${sidecar}`, failure.exitCode === 3 ? 3 : 2);
}

/** Why no pod of a Job works; undefined when nothing says that one is trying to. */
export function explainStall(
  job: V1Job,
  pods: readonly V1Pod[],
  events: readonly CoreV1Event[],
  seconds: number,
): JobError | undefined {
  const outOfContact = pods.find(isOutOfContact);
  if (outOfContact) {
    return new JobError(
      `Job ${job.metadata?.name}, index ${indexOf(outOfContact)}, has waited ${seconds} s for node ${outOfContact.spec?.nodeName}, which does not answer or cannot end the pod. Run again: finished tasks are kept.`,
    );
  }
  const start = `No pod of Job ${job.metadata?.name} could start in ${seconds} s`;
  const warningsAbout = (uid: string | undefined): string[] =>
    events.filter(({ involvedObject }) => involvedObject.uid === uid).map(({ message }) => message ?? '');
  const pod = pods.find(({ status }) => status?.phase === 'Pending');
  if (pod) return explainPending(job, pod, warningsAbout(pod.metadata?.uid), `${start}. Index ${indexOf(pod)}`);
  const refusal = warningsAbout(job.metadata?.uid).at(-1);
  if (refusal)
    return new JobError(`${start}: ${refusal}. Lower worker.resources, or see to the namespace's quota and policies.`);
  // Between retries there is no pod either, for up to ten minutes.
  if (pods.length > 0) return undefined;
  return new JobError(`${start}: none was created. Check the cluster's Job controller and its admission webhooks.`);
}

function explainPending(job: V1Job, pod: V1Pod, warnings: readonly string[], where: string): JobError {
  const scheduled = conditionOf(pod, 'PodScheduled');
  if (scheduled?.status === 'False') {
    return new JobError(
      `${where} fits no node: ${scheduled.message} Change worker.resources, nodeSelector, tolerations or affinity, or raise worker.startTimeoutSeconds if nodes are slow to come.`,
    );
  }
  const advice = 'Mend that, or raise worker.startTimeoutSeconds.';
  const stuck = containersOf(pod).find(({ state }) => state?.waiting && state.waiting.reason !== 'PodInitializing');
  const init = pod.status?.initContainerStatuses?.findLast(({ state }) => state?.running);
  if (init && !stuck) return new JobError(`${where} still waits for its init container ${init.name}. ${advice}`);

  const { reason = 'Pending', message = warnings.at(-1) ?? 'no cause is given' } = stuck?.state?.waiting ?? {};
  const who = !stuck || stuck.name === workerNameOf(job) ? where : `${where}, in its container ${stuck.name},`;
  if (/Image/.test(reason)) {
    // While the kubelet backs off, the registry's answer may be only in an event.
    const answer = warnings.findLast((warning) => warning.startsWith('Failed to pull image')) ?? message;
    const fault = `${who} cannot get its image ${stuck?.image} (${reason}: ${answer}).`;
    return PASSING_PULL_FAULT.test(answer)
      ? new JobError(`${fault} The registry is busy or away. Run again, or name a mirror in worker.image.`)
      : new UsageError(`${fault} Change image, worker.image or imagePullSecrets.`);
  }
  if (reason === 'CreateContainerConfigError')
    return new UsageError(`${who} lacks something: ${message}. Create it, or change aws.existingSecret or extraEnv.`);
  const node = pod.spec?.nodeName ? ` on node ${pod.spec.nodeName}` : '';
  return new JobError(`${who} is still ${reason}${node}: ${message}. ${advice}`);
}

const placeOf = (job: V1Job, pod: V1Pod, subjects: readonly string[]): string =>
  `Job ${job.metadata?.name}, index ${indexOf(pod)} (${subjects[indexOf(pod)] ?? 'adopted'})`;

const hasFailed = ({ state }: V1ContainerStatus): boolean => (state?.terminated?.exitCode ?? 0) !== 0;

/** In a list such as `1,3-5,7`. */
function includesIndex(list: string, index: number): boolean {
  return list.split(',').some((range) => {
    const [first = NaN, last = first] = range.split('-').map((text) => parseInt(text, 10));
    return index >= first && index <= last;
  });
}

const newestFirst = (a: V1Pod, b: V1Pod): number =>
  Number(b.metadata?.creationTimestamp) - Number(a.metadata?.creationTimestamp);
