import { codeOf, JobError, messageOf, UsageError } from './job-error.js';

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
