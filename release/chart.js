import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseDocument } from 'yaml';
import { run } from './programs.js';

/** Pushes a copy of the chart whose default image is the one with this digest. */
export async function publishChart({ root, scratch, repository, version, plainHttp }, digest, destination) {
  const copy = join(scratch, 'chart');
  cpSync(join(root, 'helm'), copy, { recursive: true });
  setInYaml(join(copy, 'values.yaml'), ['image', 'repository'], repository);
  // Not a value: `helm upgrade --reuse-values` would carry that over, and run the old image under the new chart.
  setInYaml(join(copy, 'Chart.yaml'), ['annotations', 'sparkify-etl/image-digest'], digest);

  const versions = ['--version', version, '--app-version', version];
  await run('package the chart', 'helm', ['package', copy, ...versions, '--destination', scratch]);
  const archive = join(scratch, `sparkify-etl-${version}.tgz`);
  await run(`push the chart to ${destination}`, 'helm', [
    'push',
    archive,
    destination,
    ...(plainHttp ? ['--plain-http'] : []),
  ]);
}

/** Keeps the file's comments. */
function setInYaml(file, path, value) {
  const document = parseDocument(readFileSync(file, 'utf8'));
  document.setIn(path, value);
  writeFileSync(file, document.toString());
}
