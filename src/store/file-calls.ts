import { isUtf8 } from 'node:buffer';
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { codeOf, isMissing } from '../errors.js';
import { uniqueName } from '../identity.js';
import { escapeBytes } from '../text.js';

export function unlessMissing<T>(operation: () => T): T | undefined {
  try {
    return operation();
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}

/** Makes the path's folder when the operation needs it; more than once, as another process may prune it. */
export function inFolder(path: string, operation: () => unknown): void {
  for (let triesLeft = 5; ; triesLeft--) {
    try {
      if (triesLeft < 5) fs.mkdirSync(dirname(path), { recursive: true });
      operation();
      return;
    } catch (error) {
      if (codeOf(error) !== 'ENOENT' || triesLeft === 0) throw error;
    }
  }
}

/** On the thread pool. Makes the target's folder, and makes it again if another process prunes it meanwhile. */
export async function renameInto(source: string, target: string): Promise<void> {
  await fs.promises.mkdir(dirname(target), { recursive: true });
  try {
    await fs.promises.rename(source, target);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    inFolder(target, () => fs.renameSync(source, target));
  }
}

/** The file keeps its permissions. A device or a pipe is written to, and not replaced. */
export async function replaceFile(path: string, source: string): Promise<void> {
  const before = fs.statSync(path, { throwIfNoEntry: false });
  if (before && !before.isFile()) return pipeline(fs.createReadStream(source), fs.createWriteStream(path));
  const aside = join(dirname(path), `.${uniqueName()}.tmp`);
  try {
    inFolder(aside, () => fs.copyFileSync(source, aside));
    if (before) fs.chmodSync(aside, before.mode);
    fs.renameSync(aside, path);
  } finally {
    fs.rmSync(aside, { force: true });
  }
}

export function withFile<T>(path: string, flags: string, use: (file: number) => T): T {
  const file = fs.openSync(path, flags);
  try {
    return use(file);
  } finally {
    fs.closeSync(file);
  }
}

export function readAt(file: number, start: number, end: number): Buffer {
  const buffer = Buffer.allocUnsafe(end - start);
  let filled = 0;
  for (let count = -1; count !== 0 && filled < buffer.length; filled += count) {
    count = fs.readSync(file, buffer, filled, buffer.length - filled, start + filled);
  }
  return buffer.subarray(0, filled);
}

/** On the thread pool and in as few calls as may be, so that the caller can work on meanwhile. */
export async function writeDurably(path: string, body: Buffer): Promise<void> {
  inFolder(path, () => fs.writeFileSync(path, ''));
  const file = await fs.promises.open(path, 'r+');
  try {
    for (let written = 0; written < body.length;) written += (await file.write(body, written)).bytesWritten;
    await file.sync();
  } finally {
    await file.close();
  }
}

/** False if there is nothing at the path. */
export async function flushPath(path: string): Promise<boolean> {
  // Windows flushes only what is open for writing.
  const file = await fs.promises.open(path, process.platform === 'win32' ? 'r+' : 'r').catch((error: unknown) => {
    if (!isMissing(error)) throw error;
  });
  if (!file) return false;
  await file.sync().finally(() => file.close());
  return true;
}

/** Flushes the whole file system that has a path. Node has no call for that, so it is false without Linux's `sync`. */
export async function flushFileSystem(path: string): Promise<boolean> {
  if (process.platform !== 'linux') return false;
  return promisify(execFile)('sync', ['-f', path]).then(
    () => true,
    () => false,
  );
}

export interface FolderContents {
  entries: Pick<fs.Dirent, 'name' | 'isDirectory' | 'isSymbolicLink'>[];
  /** Names that are not UTF-8, by which Node cannot open a file. Their bytes outside ASCII are shown as `\xNN`. */
  invalidNames: string[];
}

/** A folder that is missing is empty. */
export function readFolder(path: string): FolderContents {
  // Such a name comes with U+FFFD in it, or fails the call on a file system that gives no types.
  const entries = unlessMissing(() => fs.readdirSync(path, { withFileTypes: true }));
  if (entries?.every(({ name }) => !name.includes('\ufffd'))) return { entries, invalidNames: [] };
  const contents: FolderContents = { entries: [], invalidNames: [] };
  for (const bytes of unlessMissing(() => fs.readdirSync(path, 'buffer')) ?? []) {
    if (!isUtf8(bytes)) {
      contents.invalidNames.push(escapeBytes(bytes));
      continue;
    }
    const name = bytes.toString();
    const stats = unlessMissing(() => fs.lstatSync(`${path}/${name}`));
    if (stats) contents.entries.push(Object.assign(stats, { name }));
  }
  return contents;
}
