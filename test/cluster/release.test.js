import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startRegistry } from '../support/registry.js';
import { assertLakeIsRight, input, output, proxy, setScene, space, succeed } from './harness/scene.js';

// The harness has built its image with the release command, and kept the registry's files.
if (process.env.CLUSTER_IMAGES) {
  describe('a release @long', () => {
    const release = JSON.parse(readFileSync(join(process.env.CLUSTER_IMAGES, 'release.json'), 'utf8'));
    let registry;
    setScene();
    before(async () => (registry = await startRegistry(process.env.CLUSTER_IMAGES, release.port)));
    after(() => registry?.stop());

    it('installs by the command that it printed, and runs the image that it pushed, by digest', async () => {
      const [, repository, digest] = /^Pushed (\S+):[\d.]+@(sha256:\w+)/m.exec(release.output);
      const command = /^ {2}helm (install .*?) --set input/m.exec(release.output)[1].split(' ');
      const places = `input=${input},output=${output}`;
      const testBed = `aws.endpoint=${proxy.endpoint},aws.existingSecret=keys,suspend=true`;
      const notes = await space.helm([...command, '--set', places, '--set', testBed]);
      assert.doesNotMatch(notes, /must be built/);
      await space.startRun('manual');
      await succeed('manual');
      const [{ spec }] = await space.pods('app.kubernetes.io/component=controller');
      assert.equal(spec.containers[0].image, `${repository}@${digest}`);
      await assertLakeIsRight();
    });
  });
}
