// The report of a run, which `--json` prints and the lake stores. Its fields are documented, so none is renamed.
import type { Counts } from '../collections.js';
import type { FormatName } from '../config/lake-settings.js';
import { uniqueName } from '../identity.js';
import { schemaOf } from '../tables/schema.js';
import type { MatchKind } from '../tables/songplays.js';
import type { InputKind } from '../tables/table.js';
import { countOf, formatBytes } from '../text.js';
import { newReport, type Report } from './report.js';

export interface TableReport extends TableSizes {
  filesWritten: number;
}

/** A key of the input that the lake meets for the first time, and that no column takes. */
export interface NewKey {
  input: InputKind;
  key: string;
  /** The value of `--column` that would add it. Absent if no column could take it, as for a list. */
  column?: string;
}

export interface CheckResult {
  name: string;
  /** `accepted` is for a check that failed, and that `--accept` or its own flag named. */
  status: 'passed' | 'failed' | 'accepted' | 'skipped';
  /** One or more sentences, which quote no value from the input. */
  detail: string;
}

export interface RunReport extends Report {
  command: 'run';
  input: string[];
  output: string;
  /** What this run changed. The counts below are totals for the whole lake. */
  changes: Changes;
  /** The keys of the remembered settings that it changed. */
  changedSettings: string[];
  /** Only a dry run has it, once it has built the tables. */
  preview?: Preview;
  /** Empty if the run did not get as far as its checks. */
  checks: CheckResult[];
  tables: Record<string, TableReport>;
  /** Over the input and the kept files: read = used + notPlays + duplicates + rejected + erased + expired + excluded. */
  records: {
    read: number;
    used: number;
    notPlays: number;
    duplicates: number;
    rejected: number;
    erased: number;
    expired: number;
    excluded: number;
  };
  /** Of the events that are not plays: those that are in no table, as they have no usable time. */
  events: { withoutTime: number };
  newKeys: NewKey[];
  /** `matched` counts those with a song. `newest` is the time of the newest published play, leaving out any that lie in the future. */
  plays: { matched: number; matchedBy: Record<MatchKind, number>; newest?: string };
  /** Records with text that was encoded too often, whether or not it was repaired. */
  garbled: { plays: number; songs: number; repaired: boolean };
  files: { read: number; reused: number; skipped: number; unreadable: { file: string; cause: string }[] };
  /** What may mean lost rows: how many there are of each kind, and the first of them. */
  findings: { byKind: Counts; first: Finding[] };
  /** Files that were read and are gone, and the rows that left the tables with them in this run. */
  missingInput: { policy: string; keptFiles: number; heldFiles: number; droppedFiles: number; droppedRows: number };
  tasks: { slices: number; slicesReused: number; partitions: number; partitionsReused: number };
}

/** What a run would change, beside its `changes`. */
export interface Preview {
  /** As flags. They can hold the ids of excluded users, which no stored report does. */
  settings: string[];
  /** As `TABLE.NAME:TYPE`. */
  columns: { added: string[]; removed: string[] };
  /** By table. */
  rows: Record<string, { before: number; after: number }>;
}

export function newRunReport(runId = uniqueName()): RunReport {
  const noRows = (): TableReport => ({ rows: 0, files: 0, bytes: 0, formats: {}, filesWritten: 0 });
  return {
    ...newReport('run', runId),
    input: [],
    output: '',
    changes: { days: [], partitions: [] },
    changedSettings: [],
    checks: [],
    tables: Object.fromEntries(schemaOf().tables.map(({ name }) => [name, noRows()])),
    records: { read: 0, used: 0, notPlays: 0, duplicates: 0, rejected: 0, erased: 0, expired: 0, excluded: 0 },
    events: { withoutTime: 0 },
    newKeys: [],
    plays: { matched: 0, matchedBy: { id: 0, correction: 0, title: 0, artist: 0 } },
    garbled: { plays: 0, songs: 0, repaired: false },
    files: { read: 0, reused: 0, skipped: 0, unreadable: [] },
    findings: { byKind: {}, first: [] },
    missingInput: { policy: 'keep', keptFiles: 0, heldFiles: 0, droppedFiles: 0, droppedRows: 0 },
    tasks: { slices: 0, slicesReused: 0, partitions: 0, partitionsReused: 0 },
  };
}

export interface TableSize {
  rows: number;
  files: number;
  bytes: number;
}

export interface TableSizes extends TableSize {
  /** The share of each of the lake's formats in `files` and `bytes`. */
  formats: Partial<Record<FormatName, Omit<TableSize, 'rows'>>>;
}

/** The plays of one day, `YYYY-MM-DD` in UTC, before and after a change. */
export interface DayChange {
  day: string;
  before: number;
  after: number;
}

/** What one commit, or one run, changed in the tables. */
export interface Changes {
  /** The days whose plays or events changed, in order. */
  days: DayChange[];
  /** Such as `songplays/year=2018/month=11`, or a table's name for all of it. */
  partitions: string[];
}

/** The two changes as one. */
export function chainChanges(first: Changes, second: Changes): Changes {
  const days = new Map(first.days.map((change) => [change.day, change]));
  for (const { day, before, after } of second.days)
    days.set(day, { day, before: days.get(day)?.before ?? before, after });
  return {
    days: [...days.values()].sort((a, b) => (a.day < b.day ? -1 : 1)),
    partitions: [...new Set([...first.partitions, ...second.partitions])],
  };
}

/** The kinds that mean that a whole file gave nothing. */
const LEFT_OUT = ['skipped', 'unreadable'];

/** Something about one input file that may mean lost rows. */
export interface Finding {
  /** Such as `skipped` or `unreadable`; docs/input.md lists them. It labels a metric. */
  kind: string;
  file: string;
  bytes?: number;
  /** It is stored in reports, so it may name keys but quotes no value from the input. */
  cause: string;
  /** It can end with no change to the file, as when that is restored, so each run tries again. */
  mayPass?: true;
}

/** What is known of the path that a flag names. One that no record has gives a finding. */
export interface PathUse {
  flag: '--field' | '--column' | '--omit-field';
  path: string;
  isFound: boolean;
  /** For one that is not found: the nearest that some record does have. */
  nearest?: string;
}

/** One warning's text. */
export function describeFinding({ kind, file, bytes, cause }: Finding): string {
  const size = bytes === undefined ? '' : ` (${bytes < 1024 ? countOf(bytes, 'byte') : formatBytes(bytes)})`;
  return `${LEFT_OUT.includes(kind) ? 'Left out' : 'In'} ${file}${size}: ${cause}.`;
}
