import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../support/files.js';
import { exec, ROOT } from '../../support/process.js';
import { pythonTool } from '../../support/tools.js';
import { standInBase } from './base-image.js';

export const IMAGES = {
  product: 'localhost/sparkify-etl:test',
  s3: 'localhost/seaweedfs:test',
  pause: 'localhost/pause:test',
};

const HOST_CERTIFICATES = '/etc/ssl/certs/ca-certificates.crt';

/** Builds the product's image from the Dockerfile, and the two that the cluster needs. Gives a folder of archives. */
export async function buildImages() {
  const [archives, storage] = [tempFolder(), tempFolder()];
  const buildah = async (...args) =>
    (
      await exec('unshare', [
        '--mount',
        'buildah',
        '--root',
        `${storage}/root`,
        '--runroot',
        `${storage}/run`,
        '--storage-driver',
        'overlay',
        ...args,
      ])
    ).trim();
  async function assemble(from, name, { copy, config }) {
    const container = await buildah('from', '--pull-never', from);
    if (copy) await buildah('copy', container, ...copy);
    await buildah('config', '--env', 'PATH=/usr/local/bin:/usr/bin:/bin', ...(config ?? []), container);
    await buildah('commit', '--rm', container, name);
  }
  const base = 'localhost/base:test';
  await assemble('scratch', base, { copy: [await standInBase(), '/'] });
  await assemble(base, IMAGES.pause, { config: ['--entrypoint', '["sleep", "infinity"]', '--user', '65535'] });
  await assemble('scratch', IMAGES.s3, { copy: [await pythonTool('weed'), '/usr/bin/weed'] });

  // The build installs packages from the registry that this machine uses, trusting what this machine trusts.
  const npmrc = join(storage, 'npmrc');
  writeFileSync(npmrc, `registry=${await exec('npm', ['config', 'get', 'registry'])}cafile=/run/host-ca.crt\n`);
  const volumes = [`${npmrc}:/root/.npmrc:ro`, `${HOST_CERTIFICATES}:/run/host-ca.crt:ro`].flatMap((volume) => [
    '--volume',
    volume,
  ]);
  const options = ['--isolation', 'chroot', '--pull-never', ...volumes];
  await buildah('build', ...options, '--build-arg', `BASE_IMAGE=${base}`, '--tag', IMAGES.product, ROOT);
  console.log(await buildah('images', '--format', '{{.Name}} {{.Size}}', '--filter', 'dangling=false'));
  for (const [name, image] of Object.entries(IMAGES))
    await buildah('push', image, `docker-archive:${archives}/${name}.tar:${image}`);
  return archives;
}
