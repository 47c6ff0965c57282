// Reads `--column TABLE.NAME:TYPE=FIELD`.
import { UsageError } from '../errors.js';
import { COLUMN_TYPES, type Table } from './table.js';

const DECLARATION = /^([^.:=]*)\.([^:=]*):([^=]*)=(.+)$/s;
/** What Athena, Spark, Delta and pandas all take as it is. Most of them ignore the case of a name. */
const PORTABLE_NAME = /^[a-z][a-z0-9_]{0,127}$/;
/** It has one row for each moment, which many events can share. */
const CLOSED_TABLE = 'time';

/** The tables with the declared columns at their ends. Throws a UsageError for one that cannot be added. */
export function withDeclaredColumns(tables: readonly Table[], declarations: readonly string[]): Table[] {
  const extended = tables.map((table) => ({ ...table, columns: [...table.columns] }));
  const open = extended.filter(({ name }) => name !== CLOSED_TABLE);
  for (const declaration of new Set(declarations)) {
    const refusal = (reason: string): UsageError => new UsageError(`Cannot use --column ${declaration}. ${reason}`);
    const parts = DECLARATION.exec(declaration)?.map((part) => part.trim());
    if (!parts) throw refusal('Write TABLE.NAME:TYPE=FIELD, such as songplays.arm:string=experiment.arm.');
    const [, tableName, name = '', typeName, field = ''] = parts;
    const table = open.find((candidate) => candidate.name === tableName);
    if (!table) throw refusal(`The table must be one of ${open.map((candidate) => candidate.name).join(', ')}.`);
    const type = COLUMN_TYPES.find((candidate) => candidate === typeName);
    if (!type) throw refusal(`The type must be one of ${COLUMN_TYPES.join(', ')}.`);
    const fault = faultInName(table, name);
    if (fault) throw refusal(fault);
    // Stored values are then never taken for those of another type or field, and never clash with a built-in column.
    const storedAs = `${type}=${field}`;
    table.columns.push({ name, type, doc: `The input's ${field}`, declaredField: field, storedAs });
  }
  return extended;
}

/** Why a table cannot have a new column of this name, if it cannot. */
export function faultInName(table: Table, name: string): string | undefined {
  if (!PORTABLE_NAME.test(name)) {
    return 'So that every reader can take it, a name has up to 128 small letters, digits and underscores, and starts with a letter.';
  }
  if (table.columns.some((column) => column.name === name)) return `${table.name} already has a column ${name}.`;
  if (table.columns.some((column) => `partition_${column.name}` === name)) {
    return `The name ${name} is reserved for --partition-columns-in-files.`;
  }
  return undefined;
}
