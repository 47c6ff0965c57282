// A runner starts task `i` of `n` and waits for them all: in threads, or as an Indexed Job on Kubernetes.
// It may start a task twice, and never looks inside one. The task and its results are in the store.

/** Enough for any machine to run one task: the rest is in the store. */
export interface TaskRef {
  lake: string;
  /** Holds what each index has to do. */
  folder: string;
  index: number;
}

export interface TaskSet extends Omit<TaskRef, 'index'> {
  /** Such as `map` or `reduce`. It is part of a Job's name, so it has at most 7 letters. */
  stage: string;
  /** What each index works on, for error messages. */
  subjects: readonly string[];
  /** About how much all its tasks read. It is infinite for a stage that always needs workers of its own. */
  bytes: number;
}

/** Runs task `i` of `n`. A task may run more than once, even at the same time. */
export interface Runner {
  /** The most tasks that one set should have. */
  readonly maxTasks: number;
  /** Waits for tasks that an earlier controller of this run left running, so that their results can be reused. */
  adopt(signal: AbortSignal): Promise<void>;
  /** Resolves when every task has succeeded. Otherwise throws a JobError with the task's own cause and exit code. */
  run(tasks: TaskSet, signal: AbortSignal): Promise<void>;
  close(): Promise<void>;
}
