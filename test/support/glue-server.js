import { join } from 'node:path';
import { Glue } from '@aws-sdk/client-glue';
import { tempFolder } from './files.js';
import { freePorts, startServer } from './process.js';
import { pythonTool } from './tools.js';

export const glueError = (status, type, message = type) => ({
  status,
  headers: { 'content-type': 'application/x-amz-json-1.1' },
  body: JSON.stringify({ __type: type, message }),
});

/** moto's stand-in for AWS Glue, on loopback. */
export async function startGlue() {
  const [port] = await freePorts(1);
  const endpoint = `http://127.0.0.1:${port}`;
  const client = new Glue({ endpoint, maxAttempts: 1 });
  const server = await startServer(await pythonTool('moto_server'), ['--host', '127.0.0.1', '--port', port], {
    log: join(tempFolder(), 'glue.log'),
    isReady: () => client.getDatabases({}),
  });
  let databases = 0;
  const clientIn = (region) => new Glue({ endpoint, region, maxAttempts: 1 });
  return { endpoint, client, clientIn, newDatabase: () => `music_${++databases}`, stop: () => server.stop() };
}
