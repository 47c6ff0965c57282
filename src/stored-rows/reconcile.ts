// Compares the ledger with the input, and moves each file to its next state by the table in `file-states.ts`.

import { parseS3 } from '../store/location.js';
import { isKnown, isLive, type FileEvent } from './file-states.js';
import { addToCounts, hasSameBytes, isCorrection, noCounts, type VersionCounts } from './file-versions.js';
import type { Ledger } from './ledger.js';
import type { Listed, ListedFile } from './listed.js';
import type { MissingInputPolicy } from './policy.js';
import type { StateChanger } from './row-changes.js';
import { hasContent, withFiles, type FileEntry, type Segment } from './segment.js';
import { isCurrent, isSameVersion, versionKey, type CurrentInput, type Unread } from './unread.js';

export interface ReconcileRules extends CurrentInput {
  policy: MissingInputPolicy;
  /** Whether every version of a file counts, and not only the last. */
  keepsOverwritten: boolean;
  isForgotten: (entry: FileEntry) => boolean;
}

export interface Reconciled {
  ledger: Ledger;
  /** The segments in it that were parsed. */
  added: Ledger;
  /** By `versionKey`: the versions of logs whose plays have left the tables for those of a version with other bytes. */
  corrected: Set<string>;
}

const GONE_UNDER: Record<MissingInputPolicy, FileEvent> = {
  keep: 'goneUnderKeep',
  drop: 'goneUnderDrop',
  refuse: 'goneUnderRefuse',
};

/** Decides the state of every entry of the ledger, and adds the segments that this run has `parsed`. */
export async function reconcile(
  ledger: Ledger,
  { segments: parsed, unread, rules }: { segments: Ledger; unread: Unread; rules: ReconcileRules },
  changer: StateChanger,
): Promise<Reconciled> {
  const reconciler = new Reconciler(rules, changer, unread.outdated, await parsedFilesIn(parsed, rules.listed));
  const revised = await ledger.revised((segment) =>
    withFiles(segment, (entry) =>
      changer.release(segment, reconciler.stored(segment, entry), rules.isDamaged(segment)),
    ),
  );
  const added = await parsed.revised((segment) => withFiles(segment, (entry) => reconciler.parsed(segment, entry)));
  return { ledger: revised.concat(added), added, corrected: reconciler.corrected };
}

/** The names of the files that were in the input at the last run, and are not listed now. */
export async function findGone(
  ledger: Ledger,
  { listed, isForgotten }: Pick<ReconcileRules, 'listed' | 'isForgotten'>,
): Promise<string[]> {
  const gone = new Set<string>();
  for await (const segment of ledger.segments()) {
    for (const entry of segment.files) {
      const isMissing = entry.state === 'present' && !listed.find(segment.kind, entry.name);
      if (isMissing && hasContent(entry) && !isForgotten(entry)) gone.add(entry.name);
    }
  }
  return [...gone].sort();
}

/** A file of the input that this run has parsed. */
interface ParsedFile extends VersionCounts {
  parserVersion: string;
  revision?: number;
  /** The entry that had the same rows. */
  discarded?: Pick<FileEntry, 'state' | 'turns'>;
  /** What was parsed is not used: it could not be read again, or has the bytes of a version that is set aside. */
  isUnused?: boolean;
}

/** By the files' numbers in the listing. */
async function parsedFilesIn(parsed: Ledger, listed: Listed): Promise<Map<number, ParsedFile>> {
  const found = new Map<number, ParsedFile>();
  for await (const { kind, parserVersion, files } of parsed.segments()) {
    for (const entry of files.filter(({ state }) => state === 'present')) {
      const { number } = listed.find(kind, entry.name)!;
      if (!found.has(number)) found.set(number, Object.assign(noCounts(), { parserVersion }));
      addToCounts(found.get(number)!, entry);
    }
  }
  return found;
}

class Reconciler {
  readonly corrected = new Set<string>();
  readonly #parsed: Map<number, ParsedFile>;
  /** The old versions, with their kinds, of the files on a disk that were corrected. */
  readonly #correctedOnDisk = new Set<string>();

  constructor(
    private readonly rules: ReconcileRules,
    private readonly changer: StateChanger,
    private readonly outdated: Unread['outdated'],
    parsed: Map<number, ParsedFile>,
  ) {
    this.#parsed = parsed;
    for (const old of outdated.values()) {
      const next = this.#parsed.get(rules.listed.find(old.kind, old.name)!.number);
      if (!next) continue;
      next.revision = Math.max(next.revision ?? 0, old.revision + 1);
      if (old.isSetAside) next.isUnused ||= hasSameBytes(old, next);
      else if (isCorrection(old, next) && !parseS3(old.name) && !rules.keepsOverwritten)
        this.#correctedOnDisk.add(`${old.kind} ${old.version}`);
    }
  }

  /** Decides on an entry that an earlier run stored. */
  stored(segment: Segment, entry: FileEntry): FileEntry {
    if (!isKnown(entry)) return entry;
    const { rules, changer } = this;
    const found = rules.listed.find(segment.kind, entry.name);
    if (entry.state === 'setAside') return this.#setAside(segment, entry, found);
    if (!found) {
      // A version on a disk has the inode, so this is the corrected file itself, once read through a link or another mount.
      const isCorrected = this.#correctedOnDisk.has(`${segment.kind} ${entry.version}`);
      return isCorrected ? changer.apply(segment, entry, 'replaced') : this.#gone(segment, entry);
    }
    const parsed = this.#parsed.get(found.number);
    if (!isSameVersion(entry, found.file)) return this.#overwritten(segment, entry, parsed);
    if (parsed?.isRead) return this.#parsedAgain(segment, entry, parsed);
    if (rules.isDamaged(segment)) return this.#gone(segment, entry);
    if (!parsed && isCurrent(rules, segment, entry)) return changer.apply(segment, entry, 'found');
    if (parsed && rules.policy === 'keep' && hasContent(entry)) {
      parsed.isUnused = true;
      return { ...changer.apply(segment, entry, 'found'), carriedUnder: rules.parsers[segment.kind].version };
    }
    return this.#gone(segment, entry);
  }

  /** Decides on an entry that this run has parsed or resumed. Call it after `stored` has seen all the others. */
  parsed(segment: Segment, entry: FileEntry): FileEntry {
    if (entry.state !== 'present') return isLive(entry) ? this.changer.admit(entry) : entry;
    const { isUnused, revision, discarded } = this.#parsed.get(
      this.rules.listed.find(segment.kind, entry.name)!.number,
    )!;
    if (isUnused) return { ...entry, state: 'void', goneAtMs: this.changer.nowMs };
    return this.changer.admit({ ...entry, revision: revision ?? entry.revision }, discarded);
  }

  /** Another parser version may give other rows, so the old ones are held for a rollback. */
  #parsedAgain(segment: Segment, entry: FileEntry, parsed: ParsedFile): FileEntry {
    if (entry.revision) parsed.revision = Math.max(parsed.revision ?? 0, entry.revision);
    const mayDiffer = segment.parserVersion !== parsed.parserVersion && hasContent(entry);
    if (mayDiffer && !this.rules.isDamaged(segment)) return this.changer.apply(segment, entry, 'replaced');
    if (hasContent(entry)) parsed.discarded = { state: entry.state, turns: entry.turns };
    return this.changer.apply(segment, entry, 'discarded');
  }

  /** A version that an accident has overwritten is treated as a file that is gone. */
  #overwritten(segment: Segment, entry: FileEntry, next: ParsedFile | undefined): FileEntry {
    const old = this.outdated.get(versionKey(segment, entry))!;
    if (!hasContent(entry) || this.rules.isForgotten(entry)) return this.#gone(segment, entry);
    const isOnlyTouched = next !== undefined && !next.isUnused && hasSameBytes(old, next);
    if (entry.isRotated || (this.rules.keepsOverwritten && !isOnlyTouched))
      return this.#gone(segment, entry.isRotated ? entry : { ...entry, isRotated: true }, 'keep');
    if (!next || next.isUnused || !isCorrection(old, next)) return this.#gone(segment, entry);
    if (isLive(entry) && next.rows < old.rows) this.changer.changes.shortened.add(entry.name);
    if (isLive(entry) && !isOnlyTouched && segment.kind === 'logs') this.corrected.add(versionKey(segment, entry));
    return this.changer.apply(segment, entry, 'replaced');
  }

  #setAside(segment: Segment, entry: FileEntry, found: ListedFile | undefined): FileEntry {
    const { rules, changer } = this;
    const old = this.outdated.get(versionKey(segment, entry));
    const next = found && this.#parsed.get(found.number);
    const isInInput = found && (!old || (next !== undefined && hasSameBytes(old, next)));
    if (!isInInput && rules.isForgotten(entry)) return changer.apply(segment, entry, 'forgotten');
    if (rules.isDamaged(segment)) changer.changes.lost.add(entry.name);
    if (!isInInput) return entry;
    changer.changes.skipped.add(entry.name);
    return old ? { ...entry, version: found.file.version } : entry;
  }

  #gone(segment: Segment, entry: FileEntry, policy = this.rules.policy): FileEntry {
    const { rules, changer } = this;
    const { changes } = changer;
    if (!hasContent(entry)) return changer.apply(segment, entry, 'discarded');
    const rows = isLive(entry) ? (entry.counts.rows ?? 0) : 0;
    if (rules.isForgotten(entry)) {
      changes.withdrawnRows += rows;
      changes.isWithdrawing = true;
      return changer.apply(segment, entry, 'forgotten');
    }

    const isDamaged = rules.isDamaged(segment);
    if (isDamaged && entry.state === 'held') return entry;
    const next = changer.apply(segment, entry, GONE_UNDER[policy]);
    if (policy === 'refuse' && entry.state === 'present') changes.refused.add(entry.name);
    if (isLive(next) && isDamaged) changes.lost.add(entry.name);
    if (isLive(entry) && !isLive(next)) {
      changes.dropped.add(entry.name);
      changes.dropsKept ||= entry.state === 'kept';
      if (isDamaged) changes.unreadRows += rows;
    }
    return next;
  }
}
