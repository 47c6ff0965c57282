// Reads the columns that `--column` declares. A value that does not fit is null, and is counted for a finding.
import { hasAllEvents } from '../../tables/events.js';
import { declaredColumnsOf, tablesOf } from '../../tables/schema.js';
import { type Column, FILE_FIELD, isKeyed, LINE_FIELD, type Table, type Value } from '../../tables/table.js';
import type { Finding } from '../../telemetry/run-report.js';
import { countOf } from '../../text.js';
import { Path } from '../fields/paths.js';
import { convert, describeExpected, exactly } from '../fields/values.js';
import { jsonAsWritten, type JsonRecord, toPortableJson } from '../json/parse.js';
import type { TypedReader } from './typed-reader.js';

export const MISFIT_FINDING = 'column_value';

interface DeclaredPlan {
  column: Column;
  path: Path;
  /** Whether events that are not plays need it too. */
  isForAllEvents: boolean;
  /** As `table.column`. Columns of one type and field share their values. */
  names: string[];
  /** The values that did not fit, by their file's name. */
  misfits: Map<string, { count: number; expected: string }>;
}

/** Where the record that is being read comes from. */
export interface Provenance {
  /** The stored file, to which findings belong. */
  readonly entry: { name: string };
  /** The file inside it, if it is an archive. */
  readonly document: string | null;
  readonly line: number | null;
}

export class DeclaredReader {
  /** Under their stored names. */
  readonly columns: readonly Column[];
  readonly #plans: DeclaredPlan[];

  constructor(
    private readonly typed: TypedReader,
    private readonly provenance: () => Provenance,
  ) {
    const tables = tablesOf(typed.schema, typed.kind);
    this.columns = declaredColumnsOf(tables);
    this.#plans = this.columns.map((column) => {
      const sharing = (table: Table): Column[] => table.columns.filter(({ storedAs }) => storedAs === column.name);
      return {
        column,
        path: new Path(column.declaredField!),
        isForAllEvents: tables.some((table) => (hasAllEvents(table) || isKeyed(table)) && sharing(table).length > 0),
        names: tables.flatMap((table) => sharing(table).map(({ name }) => `${table.name}.${name}`)),
        misfits: new Map(),
      };
    });
  }

  /** Fills the last cells of a row. */
  fill(row: Value[], record: JsonRecord, isPlayOrSong: boolean): void {
    let at = row.length - this.#plans.length;
    for (const plan of this.#plans) row[at++] = isPlayOrSong || plan.isForAllEvents ? this.#read(plan, record) : null;
  }

  findingsOn(file: string): Finding[] {
    return this.#plans
      .filter(({ misfits }) => misfits.has(file))
      .map(({ path, column, names, misfits }) => {
        const { count, expected } = misfits.get(file)!;
        const why = column.type === 'timestamp' ? ` (the first is not ${expected})` : '';
        const misfit = `${path.text} does not fit the type ${column.type} in ${countOf(count, 'record')}${why}`;
        const cause = `${misfit}, which leaves null in ${names.join(' and ')}; --column can give it another type`;
        return { kind: MISFIT_FINDING, file, cause };
      });
  }

  #read({ column: { type }, path, misfits }: DeclaredPlan, record: JsonRecord): Value {
    const { entry, document, line } = this.provenance();
    if (path.text === FILE_FIELD) return document ?? entry.name;
    if (path.text === LINE_FIELD) return type === 'string' && line !== null ? String(line) : line;
    const found = path.find(record);
    if (!found || found.value === null) return null;
    const { source, keysInSource } = found;
    const given = exactly(found.value, type, source, keysInSource);
    if (type === 'string' && typeof given === 'object')
      return toPortableJson(jsonAsWritten(source, keysInSource, given));
    const { timeZone } = this.typed.fields;
    const value = convert(given, type, timeZone);
    if (value !== undefined) return value;
    const misfit = misfits.get(entry.name) ?? { count: 0, expected: describeExpected(given, type, timeZone) };
    misfit.count++;
    misfits.set(entry.name, misfit);
    return null;
  }
}
