import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { loadSettings } from '#src/config/load.js';
import { writeFiles } from '../../support/files.js';
import { exec, ROOT } from '../../support/process.js';
import { condaTool } from '../../support/tools.js';

export const PLACES = { input: 's3://in/raw', output: 's3://out/lake' };
export const KAFKA = { enabled: true, brokers: 'k:9092', raw: 's3://raw', clean: 's3://clean' };

const CHART = join(ROOT, 'helm');

export const helm = async (args, values = {}) =>
  exec(await condaTool('helm'), [...args, '--values', '-'], { input: JSON.stringify(values) });

/** A copy of the chart in a folder, or in a subfolder of it, with these files written over that folder. */
export function chartWith(files, subfolder = '') {
  const folder = writeFiles({});
  cpSync(CHART, join(folder, subfolder), { recursive: true });
  return writeFiles(files, folder);
}

/** The chart's objects, its pod templates by role, and its settings as the program reads them. */
export async function render(values, { release = 'sparkify-etl', chart = CHART, flags = [] } = {}) {
  const text = await helm(['template', release, chart, ...flags], values);
  const all = parseAllDocuments(text)
    .map((document) => document.toJS())
    .filter(Boolean);
  const one = (kind) => all.find((object) => object.kind === kind);
  const { data } = one('ConfigMap');
  const cronJobs = all.filter(({ kind }) => kind === 'CronJob');
  const templates = cronJobs.map(({ spec }) => spec.jobTemplate.spec.template);
  const pods = Object.fromEntries(templates.map((template) => [template.spec.containers[0].name, template]));
  const settings = loadSettings({
    file: join(writeFiles({ 'settings.json': data['settings.json'] }), 'settings.json'),
  });
  return { ...pods, all, one, cronJobs, settings, worker: JSON.parse(data['worker-pod.json']) };
}

export const notesOf = async (values) =>
  (await helm(['install', 'sparkify-etl', CHART, '--dry-run=client'], values)).split('NOTES:')[1];
