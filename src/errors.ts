// The errors that an operator sees. The class of an error decides the exit code, and its message
// names the place, the cause and what to do. Any other error is a fault of the job's, and exits 1.

/** 1: failed, and a retry may help. 2: wrong usage or settings. 3: the data was refused. */
export type ExitCode = 1 | 2 | 3;

/** A failure whose message is written for the operator: what, where, and what to do. */
export class JobError extends Error {
  constructor(
    message: string,
    readonly exitCode: ExitCode = 1,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export class UsageError extends JobError {
  constructor(message: string, options?: ErrorOptions) {
    super(message, 2, options);
  }
}

export class DataError extends JobError {
  constructor(message: string, options?: ErrorOptions) {
    super(message, 3, options);
  }
}

/** A check has refused what a run would publish. */
export class RefusedError extends JobError {
  /** @param values Rows or values from the input, which the operator is shown and no report may hold. */
  constructor(
    message: string,
    exitCode: ExitCode,
    readonly values: string[],
  ) {
    super(message, exitCode);
  }
}

/** An error as plain data, for reports and for the way back from a worker. */
export interface Failure {
  message: string;
  exitCode: ExitCode;
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}

export function toFailure(error: unknown): Failure {
  return error instanceof JobError
    ? { message: error.message, exitCode: error.exitCode }
    : { message: `Unexpected failure: ${messageOf(error)}. Run again with --stack-trace for details.`, exitCode: 1 };
}

export function toJobError(error: unknown): JobError {
  return error instanceof JobError ? error : new JobError(toFailure(error).message, 1, { cause: error });
}

/** Stacks only: the fields of a client's error can hold the request, and with it credentials. */
export function stackOf(error: unknown): string {
  if (!(error instanceof Error)) return messageOf(error);
  return `${error.stack}${error.cause === undefined ? '' : `\nCaused by: ${stackOf(error.cause)}`}`;
}

export const isMissing = (error: unknown): boolean => ['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? '');

const WRONG_PLACE: Record<string, string> = {
  EACCES: 'permission is denied. Grant this user access, or name another folder',
  EPERM: 'the operation is not permitted. Grant this user access, or name another folder',
  EROFS: 'the file system is read-only. Name a folder on a writable one',
  ENOTDIR: 'a part of that path is a file, not a folder',
  EEXIST: 'a part of that path is a file, not a folder',
  ENOENT: 'it does not exist. Check the path',
  EISDIR: 'it is a folder, not a file',
  ENAMETOOLONG: 'the path is too long',
};

export function explainFileError(error: unknown, action: string, path: string): JobError {
  if (error instanceof JobError) return error;
  const code = codeOf(error) ?? '';
  const start = `Cannot ${action} ${path}:`;
  if (code in WRONG_PLACE) return new UsageError(`${start} ${WRONG_PLACE[code]}.`, { cause: error });
  const isFull = code === 'ENOSPC' || code === 'EDQUOT';
  const cause = isFull ? 'the disk is full. Free some space and run again' : messageOf(error);
  return new JobError(`${start} ${cause}.`, 1, { cause: error });
}
