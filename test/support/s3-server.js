import { join } from 'node:path';
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import pMap from 'p-map';
import { loadSettings } from '#src/config/load.js';
import { Stores } from '#src/store/location.js';
import { listAll } from '#src/store/store.js';
import { tempFolder } from './files.js';
import { freePorts, startServer } from './process.js';
import { condaTool } from './tools.js';

export const BUCKET = 'sparkify';

/** A real S3 server on loopback, with one bucket and the keys of environment.js. */
export async function startS3() {
  const folder = tempFolder();
  const portFlags = ['s3', 'master', 'volume', 'filer'].flatMap((part) => [`-${part}.port`, `-${part}.port.grpc`]);
  const ports = await freePorts(portFlags.length);
  const endpoint = `http://127.0.0.1:${ports[0]}`;
  const s3 = clientOf(endpoint, BUCKET);
  const { client } = s3;
  const args = [
    ...[
      '-logtostderr',
      'server',
      '-s3',
      `-dir=${folder}`,
      '-ip=127.0.0.1',
      '-ip.bind=127.0.0.1',
      '-master.telemetry=false',
    ],
    ...['-s3.port.iceberg=0', '-volume.max=0', '-master.volumeSizeLimitMB=256', '-volume.preStopSeconds=0'],
    ...[`-s3.localSocket=${folder}/s3.sock`, `-filer.localSocket=${folder}/filer.sock`],
    ...portFlags.map((flag, index) => `${flag}=${ports[index]}`),
  ];
  const isReady = async () => {
    await client.send(new CreateBucketCommand({ Bucket: BUCKET })).catch(() => undefined);
    // A new server takes one write, and holds the next for the 15 s in which its master warms up.
    for (const Key of ['ready', 'warm']) await client.send(new PutObjectCommand({ Bucket: BUCKET, Key, Body: Key }));
    return true;
  };
  const env = { WEED_MASTER_VOLUME_GROWTH_COPY_1: '1' };
  const log = join(tempFolder(), 's3.log');
  const server = await startServer(await condaTool('weed'), args, { log, isReady, env });
  return { ...s3, stop: () => server.stop() };
}

/** What tests do with a server. New locations lie in `bucket`. */
export function clientOf(endpoint, bucket) {
  const client = new S3Client({ endpoint, forcePathStyle: true, maxAttempts: 1 });
  let places = 0;
  const open = (location, flags) =>
    new Stores(loadSettings({ flags: { 's3.endpoint': endpoint, ...flags } }).s3).open(location);
  const newLocation = () => `s3://${bucket}/place-${++places}`;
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
  };
}
