import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ReleaseError, run } from './programs.js';

export const BUILDERS = ['docker', 'podman', 'buildah'];

/** Builds and pushes the image. Gives the digest that it has in the registry. */
export async function publishImage({ root, scratch, repository, version, plainHttp }, builder, buildArgs) {
  const image = `${repository}:${version}`;
  await run('build the image', builder, ['build', ...buildArgs, '--tag', image, root]);
  const push = (...flags) => run(`push ${image}`, builder, ['push', ...flags, image]);

  let digest;
  if (builder === 'docker') {
    // Docker has no flag for either: its daemon decides about TLS, and the digest is in its last line.
    digest = /digest: (\S+)/.exec(await push())?.[1];
  } else {
    const file = join(scratch, 'digest');
    await push(`--digestfile=${file}`, ...(plainHttp ? ['--tls-verify=false'] : []));
    digest = readFileSync(file, 'utf8').trim();
  }
  if (!/^sha256:[0-9a-f]{64}$/.test(digest))
    throw new ReleaseError(`${builder} pushed ${image} but gave no digest, so no chart was pushed.`);
  return digest;
}
