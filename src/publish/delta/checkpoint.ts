// A checkpoint of a Delta log, which is a Parquet file with nested columns.
import { parquetReadObjects } from 'hyparquet';
import { parquetWriteBuffer, type SchemaElement } from 'hyparquet-writer';
import type { Action } from './actions.js';

/** A Parquet schema is a tree, written out parent first. */
type Field = SchemaElement[];
type Repetition = SchemaElement['repetition_type'];

const leaf = (name: string, type: SchemaElement['type']): Field => [{ name, type, repetition_type: 'OPTIONAL' }];

const text = (name: string, repetition_type: Repetition = 'OPTIONAL'): Field => [
  { name, type: 'BYTE_ARRAY', converted_type: 'UTF8', repetition_type },
];

function group(name: string, fields: Field[], extras: Partial<SchemaElement> = {}): Field {
  return [{ name, repetition_type: 'OPTIONAL', num_children: fields.length, ...extras }, ...fields.flat()];
}

function textMap(name: string): Field {
  const pairs = group('key_value', [text('key', 'REQUIRED'), text('value')], { repetition_type: 'REPEATED' });
  return group(name, [pairs], { converted_type: 'MAP' });
}

function textList(name: string): Field {
  const items = group('list', [text('element')], { repetition_type: 'REPEATED' });
  return group(name, [items], { converted_type: 'LIST' });
}

const COLUMNS = {
  protocol: [leaf('minReaderVersion', 'INT32'), leaf('minWriterVersion', 'INT32')],
  metaData: [
    text('id'),
    text('name'),
    text('description'),
    group('format', [text('provider'), textMap('options')]),
    text('schemaString'),
    textList('partitionColumns'),
    leaf('createdTime', 'INT64'),
    textMap('configuration'),
  ],
  txn: [text('appId'), leaf('version', 'INT64')],
  add: [
    text('path'),
    textMap('partitionValues'),
    leaf('size', 'INT64'),
    leaf('modificationTime', 'INT64'),
    leaf('dataChange', 'BOOLEAN'),
    text('stats'),
    textMap('tags'),
  ],
  remove: [text('path'), leaf('deletionTimestamp', 'INT64'), leaf('dataChange', 'BOOLEAN')],
};

/** A classic checkpoint: one row for each action, with one column set in each row. */
export function encodeCheckpoint(actions: readonly Action[]): Buffer {
  const names = Object.keys(COLUMNS) as (keyof typeof COLUMNS)[];
  const columns = names.map((name) => group(name, COLUMNS[name]));
  const schema = [{ name: 'root', num_children: names.length }, ...columns.flat()];
  const columnData = names.map((name) => ({
    name,
    data: actions.map((action) => cellOf(action[name], COLUMNS[name])),
    // Older readers do not know its run-length booleans.
    encoding: 'PLAIN' as const,
  }));
  return Buffer.from(parquetWriteBuffer({ schema, columnData, statistics: false }));
}

/** The writer takes only a bigint for an INT64. */
function cellOf(action: object | undefined, fields: Field[]): object | null {
  if (!action) return null;
  const cell: Record<string, unknown> = { ...action };
  for (const [field] of fields) if (field!.type === 'INT64') cell[field!.name] = BigInt(cell[field!.name] as number);
  return cell;
}

/** Undefined for a file that cannot be read. */
export function decodeCheckpoint(bytes: Buffer): Promise<Action[] | undefined> {
  const rows = parquetReadObjects({ file: new Uint8Array(bytes).buffer }) as Promise<Action[]>;
  return rows.catch(() => undefined);
}
