import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../support/files.js';
import { exec, freePorts, ROOT } from '../../support/process.js';
import { condaTool } from '../../support/tools.js';
import { standInBase } from './base-image.js';
import { startRegistry } from '../../support/registry.js';

export const IMAGES = {
  product: 'localhost/sparkify-etl:test',
  s3: 'localhost/seaweedfs:test',
  pause: 'localhost/pause:test',
};

const BASE = 'localhost/base:test';
const HOST_CERTIFICATES = '/etc/ssl/certs/ca-certificates.crt';

/**
 * Releases the product to a registry on loopback, and builds the two other images that the cluster needs. Gives a folder
 * with an archive of each image, the registry's files, and release.json.
 */
export async function buildImages() {
  const [folder, storage] = [tempFolder(), tempFolder()];
  const env = { CONTAINERS_STORAGE_CONF: join(storage, 'storage.conf'), HELM_CONFIG_HOME: storage };
  writeFileSync(
    env.CONTAINERS_STORAGE_CONF,
    `[storage]\ndriver = "overlay"\ngraphroot = "${storage}/root"\nrunroot = "${storage}/run"\n`,
  );
  const withOwnMounts = async (...command) => (await exec('unshare', ['--mount', ...command], { env })).trim();
  const buildah = (...args) => withOwnMounts('buildah', ...args);
  async function assemble(from, name, { copy, config }) {
    const container = await buildah('from', '--pull-never', from);
    if (copy) await buildah('copy', container, ...copy);
    await buildah('config', '--env', 'PATH=/usr/local/bin:/usr/bin:/bin', ...(config ?? []), container);
    await buildah('commit', '--rm', container, name);
  }
  // conda-forge's Node would look for this file where it was installed, outside the image.
  await assemble('scratch', BASE, { copy: [await standInBase(), '/'], config: ['--env', 'OPENSSL_CONF=/dev/null'] });
  await assemble(BASE, IMAGES.pause, { config: ['--entrypoint', '["sleep", "infinity"]', '--user', '65535'] });
  await assemble(BASE, IMAGES.s3, { copy: [await condaTool('weed'), '/usr/bin/weed'] });

  const [port] = await freePorts(1);
  const registry = await startRegistry(folder, port);
  try {
    const release = [
      join(ROOT, 'release/release.js'),
      `127.0.0.1:${port}/data`,
      '--builder',
      'buildah',
      '--plain-http',
    ];
    const output = await withOwnMounts(process.execPath, ...release, '--', ...(await buildFlags(storage)));
    writeFileSync(join(folder, 'release.json'), JSON.stringify({ port, output }));
    await buildah('tag', /^Pushed (\S+)@/m.exec(output)[1], IMAGES.product);
  } finally {
    await registry.stop();
  }
  console.log(await buildah('images', '--format', '{{.Name}} {{.Size}}', '--filter', 'dangling=false'));
  for (const [name, image] of Object.entries(IMAGES))
    await buildah('push', image, `docker-archive:${folder}/${name}.tar:${image}`);
  return folder;
}

/** The build installs packages from the registry that this machine uses, trusting what this machine trusts. */
async function buildFlags(folder) {
  const npmrc = join(folder, 'npmrc');
  writeFileSync(npmrc, `registry=${await exec('npm', ['config', 'get', 'registry'])}cafile=/run/host-ca.crt\n`);
  return [
    '--isolation=chroot',
    '--pull-never',
    `--volume=${npmrc}:/root/.npmrc:ro`,
    `--volume=${HOST_CERTIFICATES}:/run/host-ca.crt:ro`,
    `--build-arg=BASE_IMAGE=${BASE}`,
  ];
}
