import { join } from 'node:path';
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import pMap from 'p-map';
import { loadSettings } from '#src/config/load.js';
import { listAll } from '#src/store/store.js';
import { Stores } from '#src/store/stores.js';
import { tempFolder } from './files.js';
import { freePorts, startServer } from './process.js';
import { pythonTool } from './tools.js';

export const BUCKET = 'sparkify';

/** A real S3 server on loopback, with one bucket and the keys of environment.js. */
export async function startS3() {
  const folder = tempFolder();
  const portFlags = ['s3', 'master', 'volume', 'filer', 'admin'].flatMap((part) => [
    `-${part}.port`,
    `-${part}.port.grpc`,
  ]);
  const ports = await freePorts(portFlags.length);
  const endpoint = `http://127.0.0.1:${ports[0]}`;
  const client = new S3Client({ endpoint, forcePathStyle: true, maxAttempts: 1 });
  const args = [
    ...['-logtostderr', 'mini', `-dir=${folder}`, '-ip=127.0.0.1', '-ip.bind=127.0.0.1', '-master.telemetry=false'],
    ...['-admin.ui=false', '-webdav=false', '-s3.port.iceberg=0', '-s3.port.lance=0', '-s3.autoCreateBucket=false'],
    ...[`-s3.localSocket=${folder}/s3.sock`, `-filer.localSocket=${folder}/filer.sock`],
    ...portFlags.map((flag, index) => `${flag}=${ports[index]}`),
  ];
  const isReady = async () => {
    await client.send(new CreateBucketCommand({ Bucket: BUCKET })).catch(() => undefined);
    return client.send(new PutObjectCommand({ Bucket: BUCKET, Key: 'ready', Body: 'ready' }));
  };
  const server = await startServer(await pythonTool('weed'), args, { log: join(tempFolder(), 's3.log'), isReady });
  let places = 0;
  const open = (location) => new Stores(loadSettings({ flags: { 's3.endpoint': endpoint } }).s3).open(location);
  const newLocation = () => `s3://${BUCKET}/place-${++places}`;
  async function copy(from, to) {
    const [source, target] = [await open(from), await open(to)];
    await pMap(await listAll(source, ''), async ({ key }) => target.putFresh(key, await source.get(key)), {
      concurrency: 16,
    });
    return to;
  }
  return {
    endpoint,
    client,
    open,
    newLocation,
    env: { AWS_ENDPOINT_URL: endpoint },
    flags: { 's3.endpoint': endpoint },
    upload: (folder, to = newLocation()) => copy(folder, to),
    download: (location) => copy(location, tempFolder()),
    stop: () => server.stop(),
  };
}
