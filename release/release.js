// npm run release -- REGISTRY. Builds the image, and pushes it and a chart that names it by digest.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command, InvalidArgumentError, Option } from 'commander';
import { publishChart } from './chart.js';
import { BUILDERS, publishImage } from './image.js';
import { isInstalled, ReleaseError } from './programs.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const { name: NAME, version: VERSION } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

function parseRegistry(text) {
  const registry = text.replace(/^oci:\/\//, '').replace(/\/+$/, '');
  // Without a dot or a port, a builder would take the host for an account on Docker Hub.
  if (/^(localhost|[a-z0-9][\w-]*(\.[\w-]+)+|[a-z0-9][\w.-]*:\d+)(\/[a-z0-9][a-z0-9._-]*)*$/.test(registry))
    return registry;
  throw new InvalidArgumentError('Give a host and perhaps a path in lower case, such as registry.example.com/data.');
}

function parseVersion(text) {
  if (/^\d+\.\d+\.\d+(-[0-9A-Za-z.-]+)?$/.test(text)) return text;
  throw new InvalidArgumentError('Give one such as 1.2.3 or 1.2.3-rc.1.');
}

async function release(registry, buildArgs, { tag: version, builder: chosen, plainHttp }, scratch) {
  const builder = chosen ?? BUILDERS.find(isInstalled);
  if (!builder) throw new ReleaseError(`None of ${BUILDERS.join(', ')} is on the path. Install one.`);
  if (!isInstalled('helm')) throw new ReleaseError('helm is not on the path. Install it.');

  const repository = `${registry}/${NAME}`;
  const target = { root: ROOT, scratch, repository, version, plainHttp };
  const digest = await publishImage(target, builder, buildArgs);
  await publishChart(target, digest, `oci://${registry}/charts`);

  const install = `helm install ${NAME} oci://${registry}/charts/${NAME} --version ${version}`;
  console.log(`Pushed ${repository}:${version}@${digest} and its chart. Install it:\n`);
  console.log(`  ${install}${plainHttp ? ' --plain-http' : ''} --set input=s3://… --set output=s3://…`);
}

await new Command('npm run release --')
  .description('Build the image, and push it and the chart. Log in to the registry first, with the builder and Helm.')
  .argument('<registry>', 'Such as registry.example.com/data.', parseRegistry)
  .argument('[build-args...]', 'After a further --, flags for the build, such as --platform linux/amd64.')
  .option('--tag <version>', 'The version of the image and the chart.', parseVersion, VERSION)
  .addOption(new Option('--builder <program>', 'Default: the first of these on the path.').choices(BUILDERS))
  .option('--plain-http', 'The registry has no TLS.')
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .action(async (registry, buildArgs, options) => {
    const scratch = mkdtempSync(join(tmpdir(), 'sparkify-release-'));
    try {
      await release(registry, buildArgs, options, scratch);
    } catch (error) {
      if (!(error instanceof ReleaseError)) throw error;
      console.error(`error: ${error.message}`);
      process.exitCode = 1;
    } finally {
      rmSync(scratch, { recursive: true, force: true });
    }
  })
  .parseAsync();
