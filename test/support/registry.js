import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startServer } from './process.js';
import { debianProgram } from './tools.js';

/** A real container registry on loopback, whose files lie in a folder. */
export async function startRegistry(folder, port) {
  const config = join(folder, 'registry.json');
  const storage = { filesystem: { rootdirectory: join(folder, 'registry') } };
  writeFileSync(config, JSON.stringify({ version: '0.1', storage, http: { addr: `127.0.0.1:${port}` } }));
  const isReady = async () => (await fetch(`http://127.0.0.1:${port}/v2/`)).ok;
  return startServer(await debianProgram('docker-registry', 'docker-registry'), ['serve', config], {
    log: join(folder, 'registry.log'),
    isReady,
  });
}
