// Digests of what the parser and each table give for fixed inputs, with the versions that gave them.
import { readFileSync } from 'node:fs';
import { digestOf } from '#src/identity.js';
import { PARSER_VERSION } from '#src/input/parser-version.js';
import { LakeLog } from '#src/ledger/commits/log.js';
import { Ledger } from '#src/ledger/ledger.js';
import { readIndex, readSections } from '#src/ledger/row-files/sections.js';
import { FolderStore } from '#src/store/folder.js';
import { builderOfTable } from '#src/tables/builders.js';
import { comparable } from '../support/comparable.js';
import { scan, sql } from '../support/duckdb.js';
import { tempFolder } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { INPUT_CASES, TABLE_CASES } from './cases.js';

export const GOLDEN_FILE = new URL('golden.json', import.meta.url);
export const readGolden = () => JSON.parse(readFileSync(GOLDEN_FILE, 'utf8'));

/** The wording of a reject can change with Node's, its time may be the clock's, and a file's number and place say nothing. */
const IGNORED_COLUMNS = ['detail', 'summary', 'name', 'file', 'start_time'];

const shortDigestOf = (value) => digestOf(value).slice(0, 12);

async function rowsIn(lake, files) {
  const rows = [];
  for (const index of files) {
    for await (const { section, batch } of readSections(lake, await readIndex(lake, index))) {
      const names = batch.names.filter((name) => section.stream !== 'rejects' || !IGNORED_COLUMNS.includes(name));
      for (let row = 0; row < batch.length; row++)
        rows.push({
          stream: section.stream,
          ...Object.fromEntries(names.map((name) => [name, batch.vector(name).get(row)])),
          // The archive lies in a temporary folder.
          ...(names.includes('document') && { document: batch.vector('document').get(row)?.split('!/').slice(1) }),
        });
    }
  }
  return comparable(rows);
}

/** It covers the stored `parserVersion` too, which must not change by accident either. */
async function digestOfStoredRows(lake, { manifests }) {
  const segments = await new Ledger(lake, manifests).find(() => true);
  const entries = segments.flatMap(({ parserVersion, files }) =>
    files.map(({ counts, days, findings = [] }) => ({
      parserVersion,
      ...counts,
      days,
      findings: findings.map(({ kind }) => kind),
    })),
  );
  return shortDigestOf([
    comparable(entries),
    await rowsIn(
      lake,
      segments.flatMap(({ rowFiles }) => rowFiles),
    ),
  ]);
}

/** Later runs build on the counts and spills of a table's parts, so those count as its rows do. */
async function digestOfTable(lake, { schema, parts }, table) {
  const { partKind, tables } = builderOfTable(schema, table);
  const own = parts.filter(({ kind }) => kind === partKind && tables[0].name === table);
  const counts = comparable(own.map(({ rowsIn, matched, days }) => ({ rowsIn, matched, days })));
  const types = (await sql(`DESCRIBE FROM ${scan(lake.location, table)}`)).map((column) => column.column_type);
  const rows = comparable(await sql(`FROM ${scan(lake.location, table)}`));
  return shortDigestOf([
    types,
    rows,
    counts,
    await rowsIn(
      lake,
      own.flatMap(({ spills }) => spills),
    ),
  ]);
}

/** For `parser` and each table: the versions that it follows from, and a digest for each case. */
export async function measureGolden() {
  const golden = { parser: { versions: `parser ${PARSER_VERSION}`, cases: {} } };
  for (const [name, flagsOf] of Object.entries({ ...TABLE_CASES, ...INPUT_CASES })) {
    const lake = new FolderStore(tempFolder());
    await runJob({
      ...flagsOf(),
      output: lake.location,
      maxRejectRatio: 1,
      'read.allowUnreadable': true,
      'parquet.songPartitions': 'year',
    });
    const commit = await new LakeLog(lake).read(1);
    golden.parser.cases[name] = await digestOfStoredRows(lake, commit);
    for (const table of name in TABLE_CASES ? commit.schema.tables : []) {
      golden[table.name] ??= { versions: `parser ${PARSER_VERSION}, table ${table.version}`, cases: {} };
      golden[table.name].cases[name] = await digestOfTable(lake, commit, table.name);
    }
  }
  return golden;
}

/** A sentence for each recorded case that now gives something else under the same versions. */
export function unversionedChanges(recorded, measured) {
  return Object.entries(measured).flatMap(([subject, { versions, cases }]) => {
    const before = recorded[subject]?.versions === versions ? recorded[subject].cases : {};
    const changed = Object.keys(cases).filter((name) => name in before && before[name] !== cases[name]);
    const remedy = subject === 'parser' ? 'PARSER_VERSION' : `the version in src/tables/${subject}.ts`;
    return changed.map(
      (name) => `The rows of ${subject} have changed for "${name}". If that is meant, raise ${remedy}.`,
    );
  });
}
