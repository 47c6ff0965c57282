/** How a file is read, going by its name. `unknown` has no extension, and its first bytes decide. */
export type FileForm = 'json' | 'zip' | 'csv' | 'unknown';

const FORMS: Record<string, FileForm> = { json: 'json', jsonl: 'json', ndjson: 'json', zip: 'zip', csv: 'csv' };

/** Undefined for a file to skip. */
export function formOf(name: string): FileForm | undefined {
  const extension = /\.([a-z][a-z0-9]*|7z)~?$/i.exec(name.replace(/\.gz$/i, ''))?.[0].slice(1).toLowerCase();
  if (extension === undefined) return name.endsWith('/') ? undefined : 'unknown';
  return Object.hasOwn(FORMS, extension) ? FORMS[extension] : undefined;
}

/** Whether a file is worth opening, by its path below the input. */
export const isCandidate = (path: string, size: number): boolean =>
  size > 0 && !/(^|\/)[._]/.test(path) && formOf(path) !== undefined;

/** Whether a file might be read in byte ranges. Its first bytes have the last word. */
export const maySplit = (name: string): boolean => !/\.(gz|zip|csv)$/i.test(name);
