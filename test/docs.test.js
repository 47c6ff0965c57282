import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { CHECKS, severityOf } from '#src/controller/checks/checks.js';
import { newDrainReport } from '#src/telemetry/report.js';
import { newRunReport } from '#src/telemetry/run-report.js';
import { ROOT } from './support/process.js';

const textOf = (path) => readFileSync(join(ROOT, path), 'utf8');
const PAGES = [
  'README.md',
  'CHANGELOG.md',
  ...readdirSync(join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

const anchorsOf = (path) =>
  [...textOf(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

describe('the manual', () => {
  it('has no link to a file or a heading that does not exist', () => {
    const broken = PAGES.flatMap((page) =>
      [...textOf(page).matchAll(/\]\(([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
        const target = file ? join(dirname(page), file) : page;
        const exists = existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
        return exists ? [] : `${page} ${link}`;
      }),
    );
    assert.deepEqual(broken, []);
  });

  it('shows the recommended settings as their file has them', () => {
    assert.ok(textOf('README.md').includes(textOf('config/production.json')));
  });

  it('lists every check with its default severity', () => {
    const rows = textOf('docs/checks.md').matchAll(/^\| `(\w+)` +\|[^|]+\| (refuse|warn) +\|/gm);
    const defaults = loadSettings();
    assert.deepEqual(
      Object.fromEntries([...rows].map(([, name, severity]) => [name, severity])),
      Object.fromEntries(Object.keys(CHECKS).map((name) => [name, severityOf(name, defaults)])),
    );
  });

  it('names every field of the reports', () => {
    const namesIn = (object) =>
      Object.keys(object).flatMap((name) => [
        name,
        ...(object[name]?.constructor === Object ? namesIn(object[name]) : []),
      ]);
    const run = newRunReport();
    const names = [...namesIn({ ...run, tables: run.tables.users }), ...namesIn(newDrainReport())];
    const page = textOf('docs/json-report.md');
    assert.deepEqual(
      names.filter((name) => !new RegExp(`[\`.]${name}[\`.]`).test(page)),
      [],
    );
  });
});
