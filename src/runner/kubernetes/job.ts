// Builds the Indexed Job for a set of tasks from the chart's pod template, as a pure function.
import type { V1Container, V1EnvVar, V1Job, V1PodFailurePolicy, V1PodTemplateSpec } from '@kubernetes/client-node';
import { type Settings, SETTINGS } from '../../config/schema.js';
import { mayHoldSecret, variableOf } from '../../config/setting.js';
import { digestOf } from '../../identity.js';
import type { TaskSet } from '../runner.js';

export const OWNER_LABEL = 'sparkify-etl/controller-uid';
export const STAGE_LABEL = 'sparkify-etl/stage';

const TERMINATION_LOG = '/dev/termination-log';
/** Leaves room for the stage, a digest and a pod's index within 63 characters. */
const MAX_PREFIX_CHARS = 40;
/** The controller removes its Jobs itself. This is for those that outlive it. */
const TTL_SECONDS = 3600;
/** Until someone comes to work after a scheduled run has failed. */
const KEPT_TTL_SECONDS = 86_400;

export type JobSettings = Pick<Settings, 'kubernetes' | 's3' | 'log'>;

export interface JobAttempt {
  /** How many failed Jobs this run has kept. Their names are taken. */
  keptJobs: number;
  deadlineSeconds: number;
}

/** The same tasks give the same name, so creating it twice is harmless. */
export function buildJob(
  tasks: TaskSet,
  template: V1PodTemplateSpec,
  settings: JobSettings,
  attempt: JobAttempt,
): V1Job {
  const { ownerName, ownerUid, namespace, parallelism, retries, keepFailedJobs } = settings.kubernetes;
  const prefix = (ownerName || 'sparkify-etl').slice(0, MAX_PREFIX_CHARS).replaceAll('.', '-');
  const labels: Record<string, string> = { ...template.metadata?.labels, [STAGE_LABEL]: tasks.stage };
  if (ownerUid) labels[OWNER_LABEL] = ownerUid;
  const [first, ...others] = template.spec!.containers as [V1Container, ...V1Container[]];
  const worker = workerContainer(first, tasks, settings);
  return {
    apiVersion: 'batch/v1',
    kind: 'Job',
    metadata: {
      name: `${prefix}-${tasks.stage}-${digestOf([`${tasks.scratch ?? ''}${tasks.folder}`, attempt.keptJobs]).slice(0, 8)}`,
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
      podFailurePolicy: failurePolicy(worker.name),
      activeDeadlineSeconds: attempt.deadlineSeconds,
      ttlSecondsAfterFinished: keepFailedJobs ? KEPT_TTL_SECONDS : TTL_SECONDS,
      template: {
        metadata: { ...template.metadata, labels },
        spec: {
          ...template.spec,
          restartPolicy: 'Never',
          automountServiceAccountToken: false,
          containers: [worker, ...others],
        },
      },
    },
  };
}

/** Rules are tried in order, and an evicted pod has an exit code too. */
const failurePolicy = (containerName: string): V1PodFailurePolicy => ({
  rules: [
    { action: 'Ignore', onPodConditions: [{ type: 'DisruptionTarget', status: 'True' }] },
    { action: 'FailJob', onExitCodes: { containerName, operator: 'In', values: [2, 3] } },
  ],
});

function workerContainer(
  container: V1Container,
  { lake, scratch, folder }: TaskSet,
  { s3, log }: JobSettings,
): V1Container {
  const own = container.env ?? [];
  // What the template takes from a Secret stays there.
  const referenced = own.filter(({ valueFrom }) => valueFrom).map(({ name }) => name);
  const passed = variablesOf({ s3, log }).filter(({ name }) => !referenced.includes(name));
  const kept = own.filter(({ name }) => !passed.some((variable) => variable.name === name));
  const forDryRun = scratch ? ['--scratch', scratch] : [];
  return {
    ...container,
    args: ['task', '--lake', lake, ...forDryRun, '--folder', folder, '--termination-log', TERMINATION_LOG].map(literal),
    env: [...kept, ...passed],
    terminationMessagePath: TERMINATION_LOG,
    terminationMessagePolicy: 'FallbackToLogsOnError',
  };
}

/** The kubelet would expand `$(NAME)`. */
const literal = (text: string): string => text.split('$').join('$$');

/** One variable for each setting in a group, at any depth. */
function variablesOf(group: object, prefix = ''): V1EnvVar[] {
  return Object.entries(group).flatMap(([name, value]: [string, unknown]) => {
    const key = prefix + name;
    if (!SETTINGS.has(key)) return typeof value === 'object' && value ? variablesOf(value, `${key}.`) : [];
    return isSecret(key, String(value)) ? [] : [{ name: variableOf(key), value: literal(String(value)) }];
  });
}

/** Anyone who may list Jobs reads their specs. An address is sensitive only for the secret that it may hold. */
function isSecret(key: string, value: string): boolean {
  if (!SETTINGS.get(key)?.sensitive) return false;
  return !/^https?:\/\//.test(value) || mayHoldSecret(value);
}
