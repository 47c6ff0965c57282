// Iceberg's reference REST catalogue, on loopback.
import { join } from 'node:path';
import { tempFolder } from '../files.js';
import { freePorts, ROOT, startServer } from '../process.js';
import { mavenFolder } from '../tools.js';

export const restError = (status, type, message = type) => ({
  status,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ error: { code: status, type, message } }),
});

/** @param s3 Needed for lakes that are not on disk, as the catalogue reads and writes metadata files itself. */
export async function startRestCatalog(s3) {
  const [jars, [port]] = await Promise.all([mavenFolder('rest-catalog'), freePorts(1)]);
  const [endpoint, folder] = [`http://127.0.0.1:${port}`, tempFolder()];

  /** Resolves to the answer, or to undefined for what the catalogue does not have. */
  async function request(method, path, body) {
    const headers = { 'content-type': 'application/json' };
    const response = await fetch(`${endpoint}/v1/${path}`, { method, headers, body: body && JSON.stringify(body) });
    const text = await response.text();
    if (response.status === 404) return undefined;
    if (!response.ok) throw new Error(`${method} ${path} gave ${response.status}: ${text.slice(0, 500)}`);
    return JSON.parse(text || '{}');
  }

  const args = [
    ...['-Xmx512m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-cp', join(jars, '*')],
    ...[join(ROOT, 'test/support/rest-catalog/CatalogServer.java'), port, folder, s3?.endpoint ?? 'http://127.0.0.1:1'],
  ];
  const server = await startServer('java', args, {
    log: join(folder, 'catalog.log'),
    isReady: () => request('GET', 'config'),
  });
  let namespaces = 0;
  return { endpoint, request, newNamespace: () => `music_${++namespaces}`, stop: () => server.stop() };
}
