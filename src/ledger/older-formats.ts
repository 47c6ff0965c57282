// Turns the commits, segments and refusals of formats 1, 2 and 3 into today's as they are read, so that no other code
// knows their layouts. `mapper/older-rows.ts` does the same for row files.
import { ALL_KEYS, type Counts, fillGroups } from '../collections.js';
import { DEFAULT_PLAY_PAGE, playPagesOf } from '../config/lake-settings.js';
import { asRemembered, type Remembered, rememberedEntries, withBuiltInColumnsAsFields } from '../config/remembered.js';
import type { Settings } from '../config/schema.js';
import { digestOf } from '../identity.js';
import { builderOfTable } from '../tables/builders.js';
import { schemaOf } from '../tables/schema.js';
import { SONG_FOLDERS, songs } from '../tables/songs.js';
import { EMPTY_TABLE } from '../tables/table.js';
import type { Commit, IndexRef, ManifestRef, MissingFiles, Numbered, Part, TableSettings } from './commits/commit.js';
import { FORMAT } from './commits/own-files.js';
import { commitOfFile } from './commits/staging.js';
import { type Count, COUNTS, type FileEntry, type Segment, type Span, type SpanEnding } from './segment.js';

/** Format 1 has only the keys up to `parts`. */
interface OlderCommit extends Numbered, Partial<Pick<Commit, 'cause' | 'undo'>> {
  layout: { songPartitions: string; partitionColumnsInFiles: boolean };
  parts?: Part[];
  history?: OlderHistory;
  lastRun?: number;
  delta?: { retainDays: number };
  iceberg?: { retainDays: number };
}

type SameInHistory = 'schema' | 'keepsFromMs' | 'isUnconfirmed' | 'events' | 'knownKeys' | 'accepted';

/** Format 2 has only the counts of files, and the keys up to `settings`. */
interface OlderHistory extends Partial<Commit['files'] & Pick<Commit, SameInHistory>> {
  pages: ManifestRef[];
  erased: string;
  erasedUsers: number;
  awaitsInput?: true;
  settings: Pick<TableSettings, 'parquet' | 'formats' | 'partitionRows'>;
  remembered?: Remembered;
  read?: Settings['read'];
  erasedPrefixes?: string[];
  userIdKeys?: string[];
}

const NO_FILES: MissingFiles = { files: 0, rows: 0, folders: [] };

const isOlderCommit = (stored: object): stored is OlderCommit => 'layout' in stored;

/** @param stored A commit's file, of any format. One that is cut down to its log entry has always had one layout. */
export function upgradeCommit<Stored extends object>(stored: Stored): Stored {
  if (!isOlderCommit(stored)) return stored;
  const { layout, history, lastRun, ...rest } = stored;
  const { number, createdAt, cause = 'run', undo, parts } = rest;
  const keepsFromMs = history?.keepsFromMs ?? 0;
  const canBeRestored = history !== undefined && !history.awaitsInput;
  const upgrades: Omit<Commit, keyof Numbered | 'parts' | 'removes'> = {
    format: FORMAT,
    cause,
    settings: upgradeSettings(stored),
    schema: history?.schema ?? schemaOf(layout),
    manifests: history?.pages ?? [],
    files: {
      kept: history?.kept ?? NO_FILES,
      held: history?.held ?? NO_FILES,
      setAside: history?.setAside ?? NO_FILES,
    },
    events: history?.events,
    erasures: {
      digest: history?.erased ?? digestOf([]),
      count: history?.erasedUsers ?? 0,
      prefixes: history?.erasedPrefixes ?? [],
      userIdKeys: history?.erasedUsers ? ownNameLast(history.userIdKeys ?? ['userId']) : [],
    },
    keepsFromMs,
    knownKeys: history?.knownKeys,
    accepted: history?.accepted ?? {},
    isUnconfirmed: history?.isUnconfirmed,
    checks: [],
    undo: undo ?? { commits: [{ number, createdAt, keepsFromMs }], from: canBeRestored ? number : number + 1 },
    metRequests: { forget: lastRun, rollback: lastRun },
    isUpgraded: true,
    lacksLedger: history ? undefined : true,
  };
  return { ...rest, ...upgrades, parts: history ? parts : parts!.map(upgradePart) } as Stored;
}

/** Takes in what those formats recorded without remembering it. Missing input is now kept, and text is repaired. */
function upgradeSettings({ layout, history, delta, iceberg }: OlderCommit): Remembered {
  const parquet = { ...history?.settings.parquet, ...layout };
  const remembered = history?.remembered ?? {};
  const playPages = history?.read && playPagesOf(history.read.playPages);
  const settings = {
    ...Object.fromEntries(Object.entries(parquet).map(([name, value]) => [`parquet.${name}`, value])),
    formats: history?.settings.formats,
    'plan.partitionRows': history?.settings.partitionRows,
    'read.recordsAt': history?.read?.recordsAt,
    'read.legacyEncoding': history?.read?.legacyEncoding,
    'read.maxExpansionRatio': history?.read?.maxExpansionRatio,
    'read.playPages': playPages?.join() === DEFAULT_PLAY_PAGE ? undefined : playPages,
    'delta.retainDays': delta?.retainDays,
    'iceberg.retainDays': iceberg?.retainDays,
    ...remembered,
    // Those formats had no such field of plays, and no such column.
    'read.fields': rememberedEntries(remembered, 'read.fields').map((entry) => entry.replace(/^songId\b/, 'song_id')),
    columns: rememberedEntries(remembered, 'columns').map((entry) =>
      entry.replace(/^songplays\.matched_by\b/, '$&_declared'),
    ),
  };
  return asRemembered(withBuiltInColumnsAsFields(settings));
}

/** A key that `--field` names wins over our own. */
const ownNameLast = (keys: string[]): string[] =>
  keys.toSorted((a, b) => Number(a === 'userId') - Number(b === 'userId'));

function upgradePart({ files, rowsIn }: Part): Part {
  const table = files[0]?.path.split('/')[0] ?? EMPTY_TABLE;
  const kind = table === songs.name ? SONG_FOLDERS : (builderOfTable(schemaOf(), table)?.partKind ?? table);
  return { kind, range: ALL_KEYS, files, rowsIn, spills: [] };
}

/** Those formats gave each entry a state, where it now has spans. */
interface OlderEntry extends Omit<FileEntry, 'spans' | 'counts'> {
  state: 'present' | 'kept' | 'pinned' | 'held' | 'removed' | 'setAside' | 'waiting' | 'void';
  /** The commit at which its rows last entered or left the tables, and all those that a rollback can pass. */
  changedIn: number;
  turns?: number[];
  counts: Counts;
}

interface OlderSegment extends Pick<Segment, 'id' | 'kind' | 'piece'> {
  recipe: string;
  /** Absent where only the columns of plays and songs were stored. */
  records?: { playPages: string[] };
  files: OlderEntry[];
  spills: IndexRef[];
}

const ENDINGS: Partial<Record<OlderEntry['state'], SpanEnding>> = {
  held: 'dropped',
  removed: 'replaced',
  void: 'discarded',
};

/** Format 3 had the segments in the refusal itself. */
export function upgradeRefusal<Stored extends object>(stored: Stored): Stored {
  if (!('segments' in stored)) return stored;
  return { ...stored, manifests: [], unsaved: (stored.segments as object[]).map(upgradeSegment) };
}

export function upgradeSegment(stored: object): Segment {
  const { id, kind, piece, recipe, records, files, spills } = stored as OlderSegment;
  const entries = files.map((entry) => upgradeEntry(entry, kind === 'logs' && !records));
  return {
    id,
    kind,
    piece,
    parserVersion: recipe,
    mapping: '',
    isPartial: records ? undefined : true,
    playPages: records?.playPages,
    hasOlderLayout: true,
    files: entries,
    rowFiles: spills,
  };
}

function upgradeEntry(older: OlderEntry, hasOnlyPlays: boolean): FileEntry {
  const { name, size, version, crc, state, isRotated, rejectsByReason, findings, days, byMonth } = older;
  const { unfit = 0, rejected = 0, rows = 0, events = 0 } = older.counts;
  const carried = Object.entries(older.counts).filter(([count]) => COUNTS.includes(count as Count));
  // A version that waited was read after all that were published.
  const revision = (older.revision ?? 0) + (state === 'waiting' ? older.changedIn : 0);
  return {
    name,
    size,
    version,
    revision,
    crc,
    isRotated,
    rejectsByReason,
    findings,
    days,
    byMonth,
    spans: upgradeSpans(older),
    endedBy: ENDINGS[state],
    isBlocked: state === 'setAside' || undefined,
    isGone: ['kept', 'pinned', 'held'].includes(state) || undefined,
    isRestored: commitOfFile(name) === undefined ? undefined : true,
    // Events without a time were counted, and not stored.
    counts: {
      ...Object.fromEntries(carried),
      rejected: rejected + unfit,
      events: hasOnlyPlays ? rows : events,
      withoutTime: 0,
    },
    lacksBeforeMs: older.lacksBeforeMs,
    isCutShort: older.isCutShort,
  };
}

function upgradeSpans({ state, turns, changedIn }: OlderEntry): Span[] {
  if (state === 'waiting' || state === 'void') return [];
  const isLive = ['present', 'kept', 'pinned'].includes(state);
  const known = turns ?? (isLive ? [] : [changedIn]);
  const wasLiveAtFirst = isLive === (known.length % 2 === 0);
  return fillGroups(wasLiveAtFirst ? [0, ...known] : known, 2).map(([begin, end]) => ({ begin: begin!, end }));
}

/** A report of format 1 quotes a value from the first reject, between its line number and where the rest are. */
const QUOTED_VALUE = /(The first is (?:[^"\\]|\\.)*?, line \d+): (?:[^"\\]|\\.)*(\. All are in )/g;

export const withoutQuotedValues = (report: string): string =>
  report.includes('"missingInput":') ? report : report.replace(QUOTED_VALUE, '$1$2');
