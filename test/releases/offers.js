// node test/releases/offers.js CHECKOUT: prints what a built checkout offers to programs, one fact a line. The files
// beside this one are its output for each release, and are never made again.
import '../support/environment.js';
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { parse } from 'yaml';
import { lines, messages } from '../support/drained.js';
import { quote, scan, sql, TABLE_KEYS } from '../support/duckdb.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { exec } from '../support/process.js';
import { plays, song } from '../support/records.js';

export async function offersOf(checkout) {
  const sparkify = (...args) => exec(process.execPath, [join(checkout, 'dist/cli/main.js'), ...args]);
  const offers = [
    ...(await flagsOf(sparkify)),
    ...(await settingsOf(checkout)),
    ...chartValuesOf(checkout),
    ...(await outputsOf(sparkify)),
  ];
  return [...new Set(offers)].sort();
}

async function flagsOf(sparkify) {
  const commands = (await sparkify('--help')).match(/(?<=^ {2})\w+(?= \[options\])/gm);
  const helps = await Promise.all(commands.map((command) => sparkify(command, '--help')));
  return commands.flatMap((command, index) =>
    helps[index].match(/(?<=^ {2})--[\w-]+/gm).map((flag) => `flag ${command} ${flag}`),
  );
}

async function settingsOf(checkout) {
  const { SETTINGS } = await import(pathToFileURL(join(checkout, 'dist/config/schema.js')));
  return [...SETTINGS].map(([key, setting]) => `setting ${key} = ${JSON.stringify(setting.default)}`);
}

function chartValuesOf(checkout) {
  const values = parse(readFileSync(join(checkout, 'helm/values.yaml'), 'utf8'));
  // The fields of a security context are Kubernetes's own, and the chart passes on any of them.
  return pathsIn(values).flatMap(([path]) => (/securityContext\./i.test(path) ? [] : `value ${path}`));
}

async function outputsOf(sparkify) {
  const input = writeFiles({ 'song_data/s.json': [song()], 'log_data/e.json': plays(2) });
  const topics = ['listen_events', 'page_view_events', 'auth_events'];
  const from = writeFiles(Object.fromEntries(topics.map((topic) => [topic, lines(messages(2))])));
  const [lake, raw, clean] = [tempFolder(), tempFolder(), tempFolder()];
  const commands = {
    plan: ['run', '--input', input, '--output', lake, '--dry-run'],
    run: ['run', '--input', input, '--output', lake],
    status: ['status', '--lake', lake],
    drain: ['drain', '--from', from, '--raw', raw, '--clean', clean],
  };
  const offers = [];
  for (const [name, args] of Object.entries(commands)) {
    const report = JSON.parse(await sparkify(...args, '--json'));
    offers.push(...pathsIn(report).map(([path, value]) => `field ${name} ${path}: ${typeof value}`));
  }
  const readCsv = (folder, topic) => `read_csv(${quote(join(folder, topic, '**/*.csv'))}, all_varchar = true)`;
  const sources = [
    ...Object.keys(TABLE_KEYS).map((table) => [table, scan(lake, table)]),
    ...topics.map((topic) => [`raw/${topic}`, readCsv(raw, topic)]),
    ...topics.map((topic) => [`clean/${topic}`, readCsv(clean, topic)]),
  ];
  for (const [name, source] of sources) {
    const columns = await sql(`DESCRIBE FROM ${source}`);
    offers.push(
      ...columns.map((column, place) => `column ${name} ${place} ${column.column_name}: ${column.column_type}`),
    );
  }
  return offers;
}

/** Every `[path, value]` in some JSON, at any depth. */
function pathsIn(json, prefix = '') {
  if (typeof json !== 'object' || json === null) return [];
  return Object.entries(json).flatMap(([key, value]) => [[prefix + key, value], ...pathsIn(value, `${prefix}${key}.`)]);
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  console.log((await offersOf(resolve(process.argv[2]))).join('\n'));
