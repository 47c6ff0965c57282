import type { V1Container, V1EnvVar, V1Job, V1PodFailurePolicy, V1PodTemplateSpec } from '@kubernetes/client-node';
import type { Settings } from '../../config/schema.js';
import { variableOf } from '../../config/setting.js';
import { digestOf } from '../../identity.js';
import type { TaskSet } from '../runner.js';

export const OWNER_LABEL = 'sparkify-etl/controller-uid';
export const STAGE_LABEL = 'sparkify-etl/stage';

const TERMINATION_LOG = '/dev/termination-log';
/** Leaves room for the stage, a digest and a pod's index within 63 characters. */
const MAX_PREFIX_CHARS = 40;
/** The controller removes its Jobs itself. This is for those that outlive it. */
const TTL_SECONDS = 3600;

/** Rules are tried in order, and an evicted pod has an exit code too. */
const FAILURE_POLICY: V1PodFailurePolicy = {
  rules: [
    { action: 'Ignore', onPodConditions: [{ type: 'DisruptionTarget', status: 'True' }] },
    { action: 'FailJob', onExitCodes: { operator: 'In', values: [2, 3] } },
  ],
};

/** The Indexed Job for a set of tasks. The same tasks give the same name, so creating it twice is harmless. */
export function buildJob(
  tasks: TaskSet,
  template: V1PodTemplateSpec,
  { kubernetes, s3 }: Pick<Settings, 'kubernetes' | 's3'>,
): V1Job {
  const { ownerName, ownerUid, namespace, parallelism, retries, deadlineSeconds } = kubernetes;
  const prefix = (ownerName || 'sparkify-etl').slice(0, MAX_PREFIX_CHARS).replaceAll('.', '-');
  const labels = {
    ...template.metadata?.labels,
    [STAGE_LABEL]: tasks.stage,
    ...(ownerUid && { [OWNER_LABEL]: ownerUid }),
  };
  const [worker, ...others] = template.spec!.containers as [V1Container, ...V1Container[]];
  return {
    apiVersion: 'batch/v1',
    kind: 'Job',
    metadata: {
      name: `${prefix}-${tasks.stage}-${digestOf(tasks.folder).slice(0, 8)}`,
      namespace,
      labels,
      // The controller's Job and not its pod, so that the workers outlive a pod that is replaced.
      ownerReferences: ownerUid ? [{ apiVersion: 'batch/v1', kind: 'Job', name: ownerName, uid: ownerUid }] : [],
    },
    spec: {
      completionMode: 'Indexed',
      completions: tasks.subjects.length,
      parallelism,
      backoffLimitPerIndex: retries,
      maxFailedIndexes: 0,
      podFailurePolicy: FAILURE_POLICY,
      activeDeadlineSeconds: deadlineSeconds,
      ttlSecondsAfterFinished: TTL_SECONDS,
      template: {
        metadata: { ...template.metadata, labels },
        spec: {
          ...template.spec,
          restartPolicy: 'Never',
          automountServiceAccountToken: false,
          containers: [
            {
              ...worker,
              args: ['task', '--lake', tasks.lake, '--folder', tasks.folder, '--termination-log', TERMINATION_LOG].map(
                literal,
              ),
              env: [...(worker.env ?? []).filter(({ name }) => !name.startsWith('SPARKIFY_S3_')), ...variablesOf(s3)],
              terminationMessagePath: TERMINATION_LOG,
              terminationMessagePolicy: 'FallbackToLogsOnError',
            },
            ...others,
          ],
        },
      },
    },
  };
}

/** The kubelet would expand `$(NAME)`. */
const literal = (text: string): string => text.split('$').join('$$');

function variablesOf(s3: Settings['s3']): V1EnvVar[] {
  return Object.entries(s3).map(([key, value]) => ({ name: variableOf(`s3.${key}`), value: literal(String(value)) }));
}
