import { pMapIterable } from 'p-map';
import type { TableFile } from '../../ledger/commits/commit.js';
import { checksumOf } from '../../identity.js';
import { columnsInFile, readTableRows, type Row } from '../../publish/parquet/read.js';
import type { Store } from '../../store/store.js';
import { isDeclared, type KeyedTable, storedNameOf, type Table, type Value } from '../../tables/table.js';

/** A table file that is whole. */
export interface FetchedFile {
  file: TableFile;
  body: Buffer;
}

/** Reads table files back, as rows under their stored names. */
export class TableReader {
  /** The paths of the files that could not be read. */
  readonly damaged: string[] = [];

  constructor(private readonly lake: Store) {}

  /** A file that no commit names has no checksum, and is taken for whole if it can be read to its end. */
  async fetch(table: Table, files: readonly TableFile[]): Promise<FetchedFile[]> {
    const { lake } = this;
    const fetched: FetchedFile[] = [];
    const get = async (file: TableFile): Promise<Partial<FetchedFile>> => ({ file, body: await lake.get(file.path) });
    for await (const { file, body } of pMapIterable(files, get, { concurrency: lake.concurrency })) {
      const isWhole = body && (file!.checksum ? checksumOf(body) === file!.checksum : await isReadable(table, body));
      if (isWhole) fetched.push({ file: file!, body });
      else this.damaged.push(file!.path);
    }
    return fetched;
  }

  /** The rows of a table by key that have one of the wanted keys. */
  async rowsByKey(table: KeyedTable, files: readonly TableFile[], wanted: Set<Value>): Promise<Map<Value, Row>> {
    const found = new Map<Value, Row>();
    for (const file of files) {
      for (const fetched of await this.fetch(table, [file])) {
        for await (const rows of storedRowsOf(table, fetched))
          for (const row of rows) if (wanted.has(row[table.key]!)) found.set(row[table.key]!, row);
      }
    }
    return found;
  }
}

/** A declared column is known by its name and type, since the file does not say which field it came from. */
export async function* storedRowsOf(table: Table, { file, body }: FetchedFile): AsyncIterable<Row[]> {
  const types = new Map(columnsInFile(body).map(({ name, type }) => [name, type]));
  const columns = table.columns.filter((column) => !isDeclared(column) || types.get(column.name) === column.type);
  for await (const rows of readTableRows(table, file.path, body)) {
    yield rows.map((row) => {
      const stored: Row = {};
      for (const column of columns) stored[storedNameOf(column)] = row[column.name] ?? null;
      return stored;
    });
  }
}

async function isReadable(table: Table, body: Buffer): Promise<boolean> {
  try {
    for await (const rows of readTableRows(table, '', body)) if (rows.length === 0) break;
    return true;
  } catch {
    return false;
  }
}
