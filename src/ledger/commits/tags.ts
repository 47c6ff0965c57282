// A tag names one commit's tables, and keeps them for good. It has a copy of them in `tags/`, as Iceberg's data files,
// whatever formats the lake has. Tags that have the same file share it.
//
// What always holds:
// 1. The newest commit lists all tags, so making or deleting one is a commit.
// 2. A tag's rows change only when a user is erased or a field is omitted, and then in the same commit as the tables.
// 3. They may have no other copy, so each file is stored twice. It lies in the folder of the commit that wrote it.
import type { Remembered } from '../../config/remembered.js';
import { DataError, UsageError } from '../../errors.js';
import { uniqueName } from '../../identity.js';
import { locate, removeWhere, type Store } from '../../store/store.js';
import type { Schema } from '../../tables/schema.js';
import type { CheckResult } from '../../telemetry/run-report.js';
import { nameSome } from '../../text.js';
import { type Commit, filesOf, type ManifestFile, type Numbered, type Part, type TableFile } from './commit.js';
import {
  DamagedFileError,
  keysOfManifest,
  numbered,
  ownKey,
  parseGzippedJson,
  readManifestFile,
  readWholeCopy,
  spareKeyOf,
  toGzippedJson,
  writeManifestFile,
} from './own-files.js';
import { PART_MANIFESTS } from './part-list.js';
import type { Staging } from './staging.js';

export interface Tag {
  name: string;
  /** The commit that it names. */
  commit: Numbered;
  /** The commit that last changed its files. */
  written: Numbered;
  schema: Schema;
  /** Those of that commit which say where its columns came from. */
  settings: Remembered;
  checks: CheckResult[];
  parts: TagPart[];
}

export interface TagPart extends Part {
  /** A digest of the published files that it was copied from, so that the next tag need not copy them again. */
  source?: string;
}

export const TAG_FILES = ownKey('tags');

/** DuckDB has these schemas and catalogues itself, and `main` is also a branch of every Iceberg table. */
const RESERVED_NAMES = ['main', 'memory', 'system', 'temp', 'information_schema', 'pg_catalog'];

/** It must not read as a commit's number or as a date, as `--at` takes all three. */
export const isTagName = (name: string): boolean =>
  /^\w[\w.-]{0,63}$/.test(name) && !/^\d+$|^\d{4}-\d\d-\d\d/.test(name) && !RESERVED_NAMES.includes(name.toLowerCase());

/** The case of a name does not matter, as it does not in SQL. */
export const findTag = ({ tags }: Commit, name: string): Tag | undefined =>
  tags?.find((tag) => tag.name.toLowerCase() === name.toLowerCase());

export function noSuchTag(lake: Store, { tags = [] }: Commit, name: string): UsageError {
  const known = tags.length > 0 ? `Its tags are ${nameSome(tags.map((tag) => tag.name))}.` : 'It has no tags.';
  return new UsageError(`${lake.location} has no tag ${name}. ${known}`);
}

/** A tag in the form of a commit, for those who read its tables. */
export const tagAsCommit = (newest: Commit, { commit, schema, parts, checks }: Tag): Commit => ({
  ...newest,
  ...commit,
  schema,
  parts,
  checks,
  settings: { formats: 'iceberg' },
  isUpgraded: undefined,
});

/** Each once. */
export function filesOfTags(tags: readonly Tag[] = []): TableFile[] {
  const files = tags.flatMap(({ parts }) => filesOf(parts));
  return [...new Map(files.map((file) => [file.storedAt, file])).values()];
}

export const keysOfTagFile = ({ storedAt }: TableFile): string[] => [storedAt!, spareKeyOf(storedAt!)];

/** Stores a data file for the tags of the next commit. */
export async function writeTagFile(
  lake: Store,
  { number }: Staging,
  file: TableFile,
  body: Buffer,
): Promise<TableFile> {
  const stored = { ...file, storedAt: `${TAG_FILES}/${numbered(number)}/${uniqueName()}.parquet` };
  for (const key of keysOfTagFile(stored)) await lake.put(key, body);
  return stored;
}

export const findTagFile = (lake: Store, file: TableFile): Promise<Buffer | undefined> =>
  readWholeCopy(lake, keysOfTagFile(file), file.checksum);

export async function readTagFile(lake: Store, file: TableFile): Promise<Buffer> {
  const body = await findTagFile(lake, file);
  if (!body) throw lostTagFile(lake, file);
  return body;
}

export const lostTagFile = (lake: Store, { storedAt }: TableFile): DataError =>
  new DataError(
    `${locate(lake, storedAt!)}, a file of a tag, is damaged, missing or archived, and so is its copy. ` +
      'Restore it from a backup, or delete the tags that verify names with tag --delete.',
  );

/** A later commit names only this one's files or newer ones, so this is safe for a run that has lost its lock. */
export function sweepTagFiles(lake: Store, { number, tags }: Commit): Promise<void> {
  const named = new Set(filesOfTags(tags).flatMap(keysOfTagFile));
  return removeWhere(
    lake,
    TAG_FILES,
    ({ key }) => key.endsWith('.parquet') && parseInt(key.slice(TAG_FILES.length + 1), 10) <= number && !named.has(key),
  );
}

/** The list has a manifest of its own, which commits share for as long as no tag changes. */
export async function writeTagList(lake: Store, { number, tags }: Commit): Promise<ManifestFile | undefined> {
  if (!tags?.length) return undefined;
  const manifest = await writeManifestFile(lake, `${PART_MANIFESTS}/${numbered(number)}-tags`, toGzippedJson({ tags }));
  await lake.flush(keysOfManifest(manifest));
  return manifest;
}

export async function readTagList(lake: Store, manifest: ManifestFile | undefined): Promise<Tag[] | undefined> {
  if (!manifest) return undefined;
  const body = await readManifestFile(lake, manifest);
  if (!body) throw new DamagedFileError(lake, manifest.key);
  return (parseGzippedJson(body) as { tags: Tag[] }).tags;
}

declare module './commit.js' {
  interface Commit {
    /** In the order in which they were made. They are stored in `tagList`. */
    tags?: Tag[];
    tagList?: ManifestFile;
  }

  interface TableFile {
    /** For a tag's file: its key. Its `path` is where an Iceberg table has it, if the lake has that format. */
    storedAt?: string;
  }
}
