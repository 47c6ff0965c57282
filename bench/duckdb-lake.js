// duckdb-lake.js INPUT LAKE SONG_PARTITIONS [--events]: the same job in DuckDB.
import { mkdirSync } from 'node:fs';
import { DuckDBInstance } from '@duckdb/node-api';
import { lakeSql } from './duckdb-sql.js';

const [input, lake, songFolders, events] = process.argv.slice(2);
for (const table of ['users', 'artists']) mkdirSync(`${lake}/${table}`, { recursive: true });
const instance = await DuckDBInstance.create(':memory:', { autoinstall_known_extensions: 'false' });
await (await instance.connect()).run(lakeSql(input, lake, songFolders, { hasEvents: events === '--events' }));
