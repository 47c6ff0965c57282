// Runs each set of tasks as one Indexed Job, and waits for it. Placement and retries are left to Kubernetes.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { V1Job, V1PodTemplateSpec } from '@kubernetes/client-node';
import type { Settings } from '../../config/schema.js';
import { JobError, messageOf, UsageError } from '../../errors.js';
import type { Log } from '../../telemetry/log.js';
import type { Runner, TaskSet } from '../runner.js';
import { Cluster } from './cluster.js';
import {
  explainDeadline,
  explainFailure,
  explainSidecar,
  explainStall,
  failureCondition,
  finalCondition,
} from './diagnose.js';
import { buildJob, type JobSettings, OWNER_LABEL, STAGE_LABEL } from './job.js';
import { StallWatch } from './pods.js';

/** Watches end quietly, so the Job is polled. */
const POLL_MS = 500;
const POLLS_PER_POD_CHECK = 6;
const DELETE_WITHIN_MS = 15_000;
/** Kubernetes deletes the controller's pod, and its log, at the run's deadline. Workers get this much less, or a tenth. */
const MARGIN_SECONDS = 120;

/** A Job that is being waited for. */
interface WatchedJob {
  name: string;
  subjects: readonly string[];
  endsAtMs: number;
}

interface JobOutcome {
  failure?: JobError;
  /** Kubernetes has failed the Job and stopped its pods, so keeping it costs nothing. */
  canBeKept?: boolean;
}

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
  return new KubernetesRunner(new Cluster(settings.kubernetes, log), template, settings, log);
}

export class KubernetesRunner implements Runner {
  readonly maxTasks: number;
  #runEndsAtMs = Infinity;
  #keptJobs = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly template: V1PodTemplateSpec,
    private readonly settings: JobSettings,
    private readonly log: Log,
  ) {
    this.maxTasks = settings.kubernetes.maxTasks;
  }

  async adopt(signal: AbortSignal): Promise<void> {
    const { ownerName, ownerUid } = this.settings.kubernetes;
    if (!ownerUid) return;
    if (ownerName) this.#runEndsAtMs = endOfWork(await this.cluster.readJob(ownerName, signal));
    for (const { metadata } of await this.cluster.listJobs(`${OWNER_LABEL}=${ownerUid}`, signal)) {
      const name = metadata!.name!;
      this.log.info(`Adopting Job ${name}, which an earlier controller of this run started.`);
      const failure = await this.#seeThrough({ name, subjects: [], endsAtMs: this.#endOfJob() }, signal);
      // What is left of it is planned again, and a fault that lasts is then reported with its input.
      if (failure) this.log.warn(failure.message);
    }
  }

  async run(tasks: TaskSet, signal: AbortSignal): Promise<void> {
    const endsAtMs = this.#endOfJob();
    const deadlineSeconds = Math.ceil((endsAtMs - Date.now()) / 1000);
    if (deadlineSeconds <= 0) {
      throw new JobError(
        `The run is too near its deadline to start its ${tasks.stage} tasks. Raise activeDeadlineSeconds or worker.parallelism.`,
      );
    }
    const job = buildJob(tasks, this.template, this.settings, { keptJobs: this.#keptJobs, deadlineSeconds });
    const name = job.metadata!.name!;
    await this.cluster.createJob(job, signal);
    this.log.info(`Created Job ${name} with ${tasks.subjects.length} ${tasks.stage} tasks.`);
    const failure = await this.#seeThrough({ name, subjects: tasks.subjects, endsAtMs }, signal);
    if (failure) throw failure;
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  #endOfJob(): number {
    return Math.min(this.#runEndsAtMs, Date.now() + this.settings.kubernetes.deadlineSeconds * 1000);
  }

  /** Waits for a Job's end and removes it. One that a replacement controller could adopt is left when this one stops. */
  async #seeThrough(watch: WatchedJob, signal: AbortSignal): Promise<JobError | undefined> {
    const { ownerUid, keepFailedJobs } = this.settings.kubernetes;
    const { failure, canBeKept } = await this.#outcome(watch, signal).catch(async (error: unknown) => {
      if (!ownerUid) await this.#remove(watch.name);
      throw error;
    });
    if (canBeKept && keepFailedJobs) {
      this.#keptJobs++;
      this.log.info(
        `Job ${watch.name} is kept for a day: kubectl logs --prefix --tail=-1 --selector job-name=${watch.name}`,
      );
    } else await this.#remove(watch.name);
    return failure;
  }

  async #outcome({ name, subjects, endsAtMs }: WatchedJob, signal: AbortSignal): Promise<JobOutcome> {
    const { startTimeoutSeconds } = this.settings.kubernetes;
    const watch = new StallWatch(startTimeoutSeconds, this.log);
    const explainIfStuck = async (job: V1Job): Promise<JobError | undefined> => {
      const pods = await this.cluster.listPods(job, signal);
      const health = watch.look(job, pods, performance.now());
      if (health.kind === 'fine') return undefined;
      if (health.kind === 'sidecarLingers') return explainSidecar(job, health.pod, subjects);
      if (failureCondition(job)) return explainFailure(job, pods, subjects);
      return explainStall(job, pods, await this.cluster.listWarnings(signal), startTimeoutSeconds);
    };
    for (let poll = 0; ; poll++) {
      const job = await this.cluster.readJob(name, signal);
      if (!job) return { failure: new JobError(`Job ${name} was deleted before it finished. Run again.`) };
      const stage = job.metadata?.labels?.[STAGE_LABEL] ?? name;
      this.log.progress(stage, job.status?.succeeded ?? 0, job.spec?.completions ?? 0);
      const end = finalCondition(job);
      if (end?.type === 'Complete') return {};
      if (end)
        return { failure: explainFailure(job, await this.cluster.listPods(job, signal), subjects), canBeKept: true };
      // Kubernetes does not count the time that a Job is suspended.
      if (Date.now() >= endsAtMs) return { failure: explainDeadline(job) };
      const failure = poll % POLLS_PER_POD_CHECK === 0 && (await explainIfStuck(job));
      if (failure) return { failure };
      await sleep(POLL_MS);
      signal.throwIfAborted();
    }
  }

  async #remove(name: string): Promise<void> {
    await this.cluster
      .deleteJob(name, AbortSignal.timeout(DELETE_WITHIN_MS))
      .catch((error) => this.log.warn(`Job ${name} was not removed: ${messageOf(error)}`));
  }
}

/** When the workers' time is up, going by the controller's own Job. */
function endOfWork(owner: V1Job | undefined): number {
  const startTime = owner?.status?.startTime;
  const seconds = owner?.spec?.activeDeadlineSeconds;
  if (!startTime || !seconds) return Infinity;
  return startTime.getTime() + (seconds - Math.min(MARGIN_SECONDS, seconds / 10)) * 1000;
}
