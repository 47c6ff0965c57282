import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { V1Job, V1PodTemplateSpec } from '@kubernetes/client-node';
import type { Settings } from '../../config/schema.js';
import { JobError, messageOf, UsageError } from '../../errors.js';
import type { Log } from '../../telemetry/log.js';
import type { Runner, TaskSet } from '../runner.js';
import { type Cluster, connect } from './cluster.js';
import { explainFailure, explainStall, finalCondition } from './diagnose.js';
import { buildJob, OWNER_LABEL, STAGE_LABEL } from './job.js';

/** Watches end quietly, so the Job is polled. */
const POLL_MS = 500;
const POLLS_PER_POD_CHECK = 6;
const DELETE_WITHIN_MS = 15_000;

export function openKubernetesRunner(settings: Settings, log: Log): Runner {
  const { podTemplate, namespace } = settings.kubernetes;
  if (!podTemplate || !namespace)
    throw new UsageError(
      'The kubernetes runner needs kubernetes.podTemplate and kubernetes.namespace. The chart sets both.',
    );
  let template: V1PodTemplateSpec;
  try {
    template = JSON.parse(readFileSync(podTemplate, 'utf8')) as V1PodTemplateSpec;
    if (!template.spec?.containers[0]) throw new Error('it has no container');
  } catch (error) {
    throw new UsageError(`Cannot use the pod template ${podTemplate}: ${messageOf(error)}.`);
  }
  return new KubernetesRunner(connect(settings.kubernetes, log), template, settings, log);
}

/** Runs each set of tasks as one Indexed Job. Placement and retries are left to Kubernetes. */
export class KubernetesRunner implements Runner {
  readonly maxTasks: number;

  constructor(
    private readonly cluster: Cluster,
    private readonly template: V1PodTemplateSpec,
    private readonly settings: Pick<Settings, 'kubernetes' | 's3'>,
    private readonly log: Log,
  ) {
    this.maxTasks = settings.kubernetes.maxTasks;
  }

  async adopt(signal: AbortSignal): Promise<void> {
    const { ownerUid } = this.settings.kubernetes;
    for (const { metadata } of ownerUid ? await this.cluster.listJobs(`${OWNER_LABEL}=${ownerUid}`, signal) : []) {
      this.log.info(`Adopting Job ${metadata!.name}, which an earlier controller of this run started.`);
      const failure = await this.#seeThrough(metadata!.name!, [], signal);
      // What is left of it is planned again, and a fault that lasts is then reported with its input.
      if (failure) this.log.warn(failure.message);
    }
  }

  async run(tasks: TaskSet, signal: AbortSignal): Promise<void> {
    const job = buildJob(tasks, this.template, this.settings);
    await this.cluster.createJob(job, signal);
    this.log.info(`Created Job ${job.metadata!.name} with ${tasks.subjects.length} ${tasks.stage} tasks.`);
    const failure = await this.#seeThrough(job.metadata!.name!, tasks.subjects, signal);
    if (failure) throw failure;
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  /** Waits for a Job's end and removes it. One that a replacement controller could adopt is left when this one stops. */
  async #seeThrough(name: string, subjects: readonly string[], signal: AbortSignal): Promise<JobError | undefined> {
    let isOver = false;
    try {
      const failure = await this.#outcome(name, subjects, signal);
      isOver = true;
      return failure;
    } finally {
      if (isOver || !this.settings.kubernetes.ownerUid) {
        await this.cluster
          .deleteJob(name, AbortSignal.timeout(DELETE_WITHIN_MS))
          .catch((error) => this.log.warn(`Job ${name} was not removed: ${messageOf(error)}`));
      }
    }
  }

  async #outcome(name: string, subjects: readonly string[], signal: AbortSignal): Promise<JobError | undefined> {
    const { startTimeoutSeconds } = this.settings.kubernetes;
    let [ended, aliveAtMs] = [0, performance.now()];
    for (let poll = 0; ; poll++) {
      const job = await this.cluster.readJob(name, signal);
      if (!job) return new JobError(`Job ${name} was deleted before it finished. Run again.`);
      const { succeeded = 0, failed = 0 } = job.status ?? {};
      this.log.progress(job.metadata?.labels?.[STAGE_LABEL] ?? name, succeeded, job.spec?.completions ?? 0);
      const end = finalCondition(job);
      if (end)
        return end.type === 'Complete' ? undefined : explainFailure(job, await this.#podsOf(job, signal), subjects);
      if (poll % POLLS_PER_POD_CHECK === 0) {
        // A pod that waits its turn while others run is not stuck.
        const pods = await this.#podsOf(job, signal);
        if (succeeded + failed !== ended || pods.some(({ status }) => status?.phase === 'Running')) {
          [ended, aliveAtMs] = [succeeded + failed, performance.now()];
        } else if (performance.now() - aliveAtMs >= startTimeoutSeconds * 1000) {
          const stall = explainStall(job, pods, await this.cluster.listWarnings(signal), startTimeoutSeconds);
          if (stall) return stall;
        }
      }
      await sleep(POLL_MS);
      signal.throwIfAborted();
    }
  }

  #podsOf(job: V1Job, signal: AbortSignal): ReturnType<Cluster['listPods']> {
    return this.cluster.listPods(`batch.kubernetes.io/controller-uid=${job.metadata?.uid}`, signal);
  }
}
