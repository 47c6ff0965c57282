// From what Kubernetes reports to what an operator needs to know. No I/O.
import type { CoreV1Event, V1ContainerStateTerminated, V1Job, V1JobCondition, V1Pod } from '@kubernetes/client-node';
import { JobError, UsageError } from '../../errors.js';

const INDEX_ANNOTATION = 'batch.kubernetes.io/job-completion-index';

/** Only these two are final. Others, such as FailureTarget, come before them. */
export const finalCondition = (job: V1Job): V1JobCondition | undefined =>
  job.status?.conditions?.find(({ type, status }) => status === 'True' && (type === 'Complete' || type === 'Failed'));

export function explainFailure(job: V1Job, pods: readonly V1Pod[], subjects: readonly string[]): JobError {
  const name = job.metadata?.name;
  const { reason, message } = finalCondition(job) ?? {};
  if (reason === 'DeadlineExceeded') {
    return new JobError(
      `Job ${name} passed its deadline of ${job.spec?.activeDeadlineSeconds} s. Raise activeDeadlineSeconds or worker.parallelism.`,
    );
  }
  const failed = pods.filter((pod) => pod.status?.phase === 'Failed' && !isDisrupted(pod)).sort(newestFirst);
  const culprit =
    failed.find((pod) => [2, 3].includes(endOf(pod)?.exitCode ?? 0)) ??
    failed.find((pod) => includesIndex(job.status?.failedIndexes ?? '', indexOf(pod)));
  if (!culprit) {
    const indexes = job.status?.failedIndexes ? ` at index ${job.status.failedIndexes}` : '';
    return new JobError(
      `Job ${name} failed${indexes} (${message}), and the pod is gone. Raise worker.retries if pods are often deleted.`,
    );
  }
  const where = `Job ${name}, index ${indexOf(culprit)} (${subjects[indexOf(culprit)] ?? 'adopted'})`;
  const end = endOf(culprit);
  if (end?.reason === 'OOMKilled') {
    const limit = culprit.spec?.containers[0]?.resources?.limits?.memory ?? 'none';
    return new UsageError(
      `${where}, was killed for memory (limit ${limit}). Raise worker.resources.limits.memory, or lower settings.plan.partitionRows.`,
    );
  }
  const cause =
    end?.message?.trim() || (culprit.status?.message ?? `it ended with ${end?.reason}, code ${end?.exitCode}.`);
  return new JobError(`${where}, failed: ${cause}`, end?.exitCode === 2 || end?.exitCode === 3 ? end.exitCode : 1);
}

/** Why no pod of a Job starts; undefined when nothing says that one is trying to. */
export function explainStall(
  job: V1Job,
  pods: readonly V1Pod[],
  events: readonly CoreV1Event[],
  seconds: number,
): JobError | undefined {
  const start = `No pod of Job ${job.metadata?.name} could start in ${seconds} s`;
  const pod = pods.find(({ status }) => status?.phase === 'Pending');
  const warning = (uid: string | undefined): string | undefined =>
    events.findLast(({ involvedObject }) => involvedObject.uid === uid)?.message;
  if (!pod) {
    const refusal = warning(job.metadata?.uid);
    if (refusal)
      return new JobError(
        `${start}: ${refusal}. Lower worker.resources, or see to the namespace's quota and policies.`,
      );
    // Between retries there is no pod either, for up to six minutes.
    return pods.length > 0
      ? undefined
      : new JobError(`${start}: none was created. Check that the Job is not suspended or queued.`);
  }
  const where = `${start}. Index ${indexOf(pod)}`;
  const unscheduled = pod.status?.conditions?.find(({ type, status }) => type === 'PodScheduled' && status === 'False');
  if (unscheduled) {
    return new JobError(
      `${where} fits no node: ${unscheduled.message} Change worker.resources, nodeSelector, tolerations or affinity.`,
    );
  }
  const { reason = 'Pending', message = warning(pod.metadata?.uid) ?? 'no cause is given' } =
    pod.status?.containerStatuses?.[0]?.state?.waiting ?? {};
  if (/Image/.test(reason)) {
    return new UsageError(
      `${where} cannot get its image ${pod.spec?.containers[0]?.image} (${reason}: ${message}). Change image, worker.image or imagePullSecrets.`,
    );
  }
  if (reason === 'CreateContainerConfigError')
    return new UsageError(`${where} lacks something: ${message}. Create it, or change aws.existingSecret or extraEnv.`);
  return new JobError(`${where} is still ${reason}: ${message}. Mend that, or raise worker.startTimeoutSeconds.`);
}

/** In a list such as `1,3-5,7`. */
function includesIndex(list: string, index: number): boolean {
  return list.split(',').some((range) => {
    const [first = NaN, last = first] = range.split('-').map((text) => parseInt(text, 10));
    return index >= first && index <= last;
  });
}

const indexOf = (pod: V1Pod): number => Number(pod.metadata?.annotations?.[INDEX_ANNOTATION]);

const isDisrupted = (pod: V1Pod): boolean =>
  pod.status?.conditions?.some(({ type, status }) => type === 'DisruptionTarget' && status === 'True') ?? false;

const newestFirst = (a: V1Pod, b: V1Pod): number =>
  Number(b.metadata?.creationTimestamp) - Number(a.metadata?.creationTimestamp);

const endOf = (pod: V1Pod): V1ContainerStateTerminated | undefined =>
  pod.status?.containerStatuses?.find(({ name }) => name === pod.spec?.containers[0]?.name)?.state?.terminated;
