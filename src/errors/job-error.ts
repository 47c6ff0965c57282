// This folder holds the errors that an operator sees. The class of an error decides the exit code, and its message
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

/** Stacks only: the fields of a client's error can hold the request, and with it credentials. */
export function stackOf(error: unknown): string {
  if (!(error instanceof Error)) return messageOf(error);
  return `${error.stack}${error.cause === undefined ? '' : `\nCaused by: ${stackOf(error.cause)}`}`;
}
