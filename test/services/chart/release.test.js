// A real build and pull are in the cluster suite. Here Helm and the registry are real, and a script stands in for Docker.
import assert from 'node:assert/strict';
import { chmodSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempFolder, writeFiles } from '../../support/files.js';
import { freePorts, ROOT, start } from '../../support/process.js';
import { startRegistry } from '../../support/registry.js';
import { condaTool } from '../../support/tools.js';
import { PLACES, render } from './render.js';

const DIGEST = `sha256:${'c'.repeat(64)}`;

describe('the release command', () => {
  let registry, host;
  before(async () => {
    const [port] = await freePorts(1);
    host = `127.0.0.1:${port}`;
    registry = await startRegistry(tempFolder(), port);
  });
  after(() => registry?.stop());

  async function release(dockerScript, ...args) {
    const bin = writeFiles({ docker: `#!/bin/sh\n${dockerScript}\n` });
    chmodSync(join(bin, 'docker'), 0o755);
    const env = { PATH: `${bin}:${dirname(await condaTool('helm'))}`, HOME: tempFolder() };
    return start(process.execPath, [join(ROOT, 'release/release.js'), '--plain-http', ...args], { env });
  }
  const renderPushed = (path, version) =>
    render(PLACES, {
      chart: `oci://${host}/${path}/charts/sparkify-etl`,
      flags: ['--plain-http', '--version', version],
    });

  it('pushes a chart that needs only the input and the output, and names the image by its digest', async () => {
    const docker = `echo "docker $*"; [ "$1" != push ] || echo "1.2.3: digest: ${DIGEST} size: 1"`;
    const { code, stderr } = await release(docker, `${host}/good`, '--tag', '1.2.3', '--', '--platform', 'linux/arm64');
    assert.equal(code, 0, stderr);
    assert.ok(stderr.includes(`docker build --platform linux/arm64 --tag ${host}/good/sparkify-etl:1.2.3 `), stderr);
    const { controller, worker } = await renderPushed('good', '1.2.3');
    for (const { spec } of [controller, worker])
      assert.equal(spec.containers[0].image, `${host}/good/sparkify-etl@${DIGEST}`);
  });

  for (const [what, docker, message] of [
    ['the push fails', '[ "$1" != push ]', /^error: Could not push .*docker ended with 1/m],
    ['no digest is given', 'true', /^error: docker pushed .* but gave no digest/m],
  ]) {
    it(`pushes no chart when ${what}`, async () => {
      const { code, stderr } = await release(docker, `${host}/bad`, '--tag', '1.2.3');
      assert.equal(code, 1);
      assert.match(stderr, message);
      await assert.rejects(renderPushed('bad', '1.2.3'), /not found/);
    });
  }

  it('refuses a registry without a host, and a version that Helm would refuse, before it builds', async () => {
    for (const args of [['my-team'], [host, '--tag', 'latest']]) {
      const { code, stderr } = await release('echo built', ...args);
      assert.equal(code, 2);
      assert.doesNotMatch(stderr, /built/);
    }
  });
});
