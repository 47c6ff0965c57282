// What a run makes of the files that wait. Those that are still in the input count as if its own mappers had just parsed
// them. The others follow the same rules as a published version that the input no longer has.

import { groupBy } from '../collections/groups.js';
import type { InputFile } from '../input/discover.js';
import { isKnown, isWaiting } from './file-states.js';
import { hasSameBytes, isCorrection } from './file-versions.js';
import type { Ledger } from './ledger.js';
import type { ReconcileRules } from './reconcile.js';
import type { StateChanger } from './row-changes.js';
import { hasContent, withFiles, type FileEntry, type Segment } from './segment.js';
import { addVersion, fileOf, isSameVersion, versionKey, type StoredVersion } from './unread.js';
import { moved } from './waiting.js';

export interface Resumption {
  waiting: readonly Segment[];
  /** The files of the input that were not parsed, because they wait. */
  resumable: ReadonlySet<InputFile>;
  /** What this run's own mappers have parsed. */
  parsed: Ledger;
  rules: ReconcileRules;
}

/**
 * @returns `resumed` has the entries that count: as `present` if they are in the input, and else as `kept`. In `ledger`,
 * the kept ones have replaced the versions that they correct. Reconciling does that for the present ones.
 */
export async function resumeWaiting(
  ledger: Ledger,
  resumption: Resumption,
  changer: StateChanger,
): Promise<{ ledger: Ledger; resumed: Segment[] }> {
  const { waiting } = resumption;
  if (waiting.length === 0) return { ledger, resumed: [] };
  const names = new Set(waiting.flatMap(({ files }) => files.map(({ name }) => name)));
  const isOfWaitingFile = (entry: FileEntry): boolean => isKnown(entry) && names.has(entry.name);
  const hasWaitingFile = ({ files }: Segment): boolean => files.some(isOfWaitingFile);
  const resumer = new Resumer(resumption, changer, {
    parsed: versionsIn(await resumption.parsed.find(hasWaitingFile), isOfWaitingFile),
    waiting: versionsIn(waiting, isWaiting),
    published: versionsIn(await ledger.find(hasWaitingFile), isOfWaitingFile),
  });
  const resumed = waiting.flatMap((segment) => withFiles(segment, (entry) => resumer.waiting(segment, entry)) ?? []);
  const revised = await ledger.revised((segment) => withFiles(segment, (entry) => resumer.published(segment, entry)));
  return { ledger: revised, resumed };
}

/** The versions of the files that wait, by where they are stored, and then by `versionKey`. */
type WaitingFileVersions = Record<'parsed' | 'waiting' | 'published', Map<string, StoredVersion>>;

class Resumer {
  readonly #rules: ReconcileRules;
  readonly #versionsByFile: Map<string, StoredVersion[]>;
  readonly #kept = new Set<StoredVersion>();

  constructor(
    private readonly resumption: Resumption,
    private readonly changer: StateChanger,
    private readonly versions: WaitingFileVersions,
  ) {
    this.#rules = resumption.rules;
    this.#versionsByFile = groupBy(
      Object.values(versions).flatMap((some) => [...some.values()]),
      fileOf,
    );
  }

  /** Decides on an entry that waits. */
  waiting(segment: Segment, entry: FileEntry): FileEntry {
    if (!isWaiting(entry)) return entry;
    const version = this.versions.waiting.get(versionKey(segment, entry))!;
    const file = this.#rules.listed.find(segment.kind, entry.name)?.file;
    if (file && isSameVersion(entry, file))
      return { ...moved(entry, this.resumption.resumable.has(file) ? 'found' : 'givenUp'), goneAtMs: undefined };

    const isRotated = entry.isRotated ?? (file && this.#rules.keepsOverwritten ? true : undefined);
    if (!hasContent(entry) || this.#rules.isForgotten(entry) || !this.#isKept(version, isRotated === true))
      return moved(entry, 'givenUp');
    if (this.#rules.isDamaged(segment)) this.changer.changes.lost.add(entry.name);
    this.#kept.add(version);
    return { ...moved(entry, 'goneUnderKeep'), isRotated, goneAtMs: entry.goneAtMs ?? this.changer.nowMs };
  }

  /** Decides on an entry of the last commit. Call it after `waiting` has seen all the others. */
  published(segment: Segment, entry: FileEntry): FileEntry {
    const old = isKnown(entry) && this.#kept.size > 0 && this.versions.published.get(versionKey(segment, entry));
    if (!old || this.#isInInput(old)) return entry;
    const isRotated = entry.isRotated === true || this.#rules.keepsOverwritten;
    const isReplaced = this.#versionsByFile
      .get(fileOf(old))!
      .some((next) => this.#kept.has(next) && replaces(next, old, isRotated));
    return isReplaced ? this.changer.apply(segment, entry, 'replaced') : entry;
  }

  /** For a waiting version that the input no longer has. */
  #isKept(version: StoredVersion, isRotated: boolean): boolean {
    const all = this.#versionsByFile.get(fileOf(version))!;
    const wasRolledBack = all.some((other) => other.isSetAside && isSameContent(other, version));
    const inInput = all.find((other) => this.#isInInput(other));
    if (wasRolledBack || (inInput && replaces(inInput, version, isRotated))) return false;
    return isRotated || this.#rules.policy !== 'drop';
  }

  #isInInput({ kind, name, version, size }: StoredVersion): boolean {
    const file = this.#rules.listed.find(kind, name)?.file;
    return file?.version === version && file.size === size;
  }
}

function versionsIn(segments: readonly Segment[], isWanted: (entry: FileEntry) => boolean): Map<string, StoredVersion> {
  const versions = new Map<string, StoredVersion>();
  for (const segment of segments)
    for (const entry of segment.files.filter(isWanted)) addVersion(versions, segment, entry);
  return versions;
}

const isSameContent = (a: StoredVersion, b: StoredVersion): boolean => a.version === b.version || hasSameBytes(a, b);

/** Where logs are rotated under one name, only a copy replaces a version. */
const replaces = (next: StoredVersion, old: StoredVersion, isRotated: boolean): boolean =>
  isSameContent(old, next) || (!isRotated && isCorrection(old, next));
