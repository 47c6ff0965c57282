import type * as duckdb from '@duckdb/node-api';
import { join } from 'node:path';
import { codeOf, messageOf, UsageError } from '../errors.js';
import { sqlText } from '../publish/sql.js';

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

export interface ConnectOptions {
  /** Past this DuckDB spills to disk. Without it, it takes most of the machine's memory. */
  memoryBytes?: number;
  /** Whether SQL may read any local file, as its author could anyway. Otherwise it reaches only the database's folder. */
  mayReadFiles?: boolean;
  timeZone?: string;
}

/** An empty database that loads no extension and no stored secret, spills below `folder`, and takes no more settings. */
export async function connect(
  { DuckDBInstance }: DuckDb,
  folder: string,
  { memoryBytes, mayReadFiles, timeZone = 'UTC' }: ConnectOptions,
  settings: Record<string, string> = {},
): Promise<duckdb.DuckDBConnection> {
  const instance = await DuckDBInstance.create(':memory:', {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    temp_directory: join(folder, 'spill'),
    ...settings,
  });
  const db = await instance.connect();
  await db.run(`SET allow_persistent_secrets = false; SET TimeZone = ${sqlText(timeZone)}`);
  if (memoryBytes) await db.run(`SET memory_limit = '${Math.floor(memoryBytes)} bytes'`);
  if (!mayReadFiles) await db.run(`SET allowed_directories = [${sqlText(folder)}]; SET enable_external_access = false`);
  await db.run('SET lock_configuration = true');
  return db;
}
