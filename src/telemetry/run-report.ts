import type { Counts } from '../collections.js';
import { uniqueName } from '../identity.js';
import { schemaOf } from '../tables/schema.js';
import type { InputKind } from '../tables/table.js';
import type { Changes } from './changes.js';
import type { Finding } from './findings.js';
import { newReport, type Report } from './report.js';
import type { TableSizes } from './table-sizes.js';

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
  /** `newest` is the time of the newest published play, leaving out any that lie in the future. */
  plays: { matched: number; newest?: string };
  /** Records with text that was encoded too often, whether or not it was repaired. */
  garbled: { plays: number; songs: number; repaired: boolean };
  files: { read: number; reused: number; skipped: number; unreadable: { file: string; cause: string }[] };
  /** What may mean lost rows: how many there are of each kind, and the first of them. */
  findings: { byKind: Counts; first: Finding[] };
  /** Files that were read and are gone, and the rows that left the tables with them in this run. */
  missingInput: { policy: string; keptFiles: number; heldFiles: number; droppedFiles: number; droppedRows: number };
  tasks: { slices: number; slicesReused: number; partitions: number; partitionsReused: number };
}

export function newRunReport(runId = uniqueName()): RunReport {
  const noRows = (): TableReport => ({ rows: 0, files: 0, bytes: 0, formats: {}, filesWritten: 0 });
  return {
    command: 'run',
    ...newReport(runId),
    input: [],
    output: '',
    changes: { days: [], partitions: [] },
    changedSettings: [],
    checks: [],
    tables: Object.fromEntries(schemaOf().tables.map(({ name }) => [name, noRows()])),
    records: { read: 0, used: 0, notPlays: 0, duplicates: 0, rejected: 0, erased: 0, expired: 0, excluded: 0 },
    events: { withoutTime: 0 },
    newKeys: [],
    plays: { matched: 0 },
    garbled: { plays: 0, songs: 0, repaired: false },
    files: { read: 0, reused: 0, skipped: 0, unreadable: [] },
    findings: { byKind: {}, first: [] },
    missingInput: { policy: 'keep', keptFiles: 0, heldFiles: 0, droppedFiles: 0, droppedRows: 0 },
    tasks: { slices: 0, slicesReused: 0, partitions: 0, partitionsReused: 0 },
  };
}
