import type * as duckdb from '@duckdb/node-api';
import { codeOf, messageOf, UsageError } from '../errors/job-error.js';

export type DuckDb = typeof duckdb;

export async function loadDuckDb(): Promise<DuckDb> {
  try {
    return await import('@duckdb/node-api');
  } catch (error) {
    const cause = /MODULE_NOT_FOUND/.test(codeOf(error) ?? '')
      ? 'is not installed here'
      : `did not load (${messageOf(error)})`;
    throw new UsageError(
      `This command needs DuckDB, which ${cause}. Run "npm install @duckdb/node-api" where sparkify-etl is installed.`,
    );
  }
}

/** An empty database that downloads nothing, works in UTC, and spills to `folder`. */
export async function connect({ DuckDBInstance }: DuckDb, folder: string): Promise<duckdb.DuckDBConnection> {
  const instance = await DuckDBInstance.create(':memory:', {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    temp_directory: folder,
  });
  const connection = await instance.connect();
  await connection.run("SET TimeZone = 'UTC'");
  return connection;
}
