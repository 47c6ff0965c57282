// Turns a commit of format 1, 2 or 3 into one of today's as it is read, so that no other code knows their layouts.
// `stored-rows/older-formats.ts` does the same for the ledger, and `mapper/older-rows.ts` for row files.
import { ALL_KEYS } from '../../collections.js';
import { DEFAULT_PLAY_PAGE, playPagesOf } from '../../config/lake-settings.js';
import { asRemembered, type Remembered } from '../../config/remembered.js';
import type { Settings } from '../../config/schema.js';
import { digestOf } from '../../identity.js';
import { builderOfTable } from '../../tables/builders.js';
import { type Schema, schemaOf } from '../../tables/schema.js';
import { SONG_FOLDERS, songs } from '../../tables/songs.js';
import { EMPTY_TABLE } from '../../tables/table.js';
import type { Numbered } from './commit-log.js';
import type {
  AcceptedDays,
  Commit,
  LakeState,
  ManifestRef,
  MissingFiles,
  Part,
  StoredEvents,
  TableSettings,
} from './commit.js';
import { FORMAT } from './own-files.js';

/** Format 1 has only the keys up to `parts`. */
interface OlderCommit extends Numbered, Partial<Pick<Commit, 'cause' | 'undo'>> {
  layout: { songPartitions: string; partitionColumnsInFiles: boolean };
  parts?: Part[];
  history?: OlderHistory;
  lastRun?: number;
  delta?: { retainDays: number };
  iceberg?: { retainDays: number };
}

/** Format 2 has only the keys up to `settings`. */
interface OlderHistory extends Partial<LakeState['files']> {
  pages: ManifestRef[];
  erased: string;
  erasedUsers: number;
  awaitsInput?: true;
  settings: Pick<TableSettings, 'parquet' | 'formats' | 'partitionRows'>;
  schema?: Schema;
  remembered?: Remembered;
  read?: Settings['read'];
  keepsFromMs?: number;
  isUnconfirmed?: true;
  events?: StoredEvents;
  knownKeys?: string[];
  erasedPrefixes?: string[];
  userIdKeys?: string[];
  accepted?: AcceptedDays;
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
  const playPages = history?.read && playPagesOf(history.read.playPages);
  return asRemembered({
    ...Object.fromEntries(Object.entries(parquet).map(([name, value]) => [`parquet.${name}`, value])),
    formats: history?.settings.formats,
    'plan.partitionRows': history?.settings.partitionRows,
    'read.recordsAt': history?.read?.recordsAt,
    'read.legacyEncoding': history?.read?.legacyEncoding,
    'read.maxExpansionRatio': history?.read?.maxExpansionRatio,
    'read.playPages': playPages?.join() === DEFAULT_PLAY_PAGE ? undefined : playPages,
    'delta.retainDays': delta?.retainDays,
    'iceberg.retainDays': iceberg?.retainDays,
    ...history?.remembered,
  });
}

/** A key that `--field` names wins over our own. */
const ownNameLast = (keys: string[]): string[] =>
  keys.toSorted((a, b) => Number(a === 'userId') - Number(b === 'userId'));

function upgradePart({ files, rowsIn, matched }: Part): Part {
  const table = files[0]?.path.split('/')[0] ?? EMPTY_TABLE;
  return {
    kind: table === songs.name ? SONG_FOLDERS : (builderOfTable(schemaOf(), table)?.partKind ?? table),
    range: ALL_KEYS,
    files,
    rowsIn,
    matched,
    spills: [],
  };
}

/** A report of format 1 quotes a value from the first reject, between its line number and where the rest are. */
const QUOTED_VALUE = /(The first is (?:[^"\\]|\\.)*?, line \d+): (?:[^"\\]|\\.)*(\. All are in )/g;

export const withoutQuotedValues = (report: string): string =>
  report.includes('"missingInput":') ? report : report.replace(QUOTED_VALUE, '$1$2');
