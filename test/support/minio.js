import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { tempFolder, writeFiles } from './files.js';
import { exec, freePorts, startServer } from './process.js';
import { clientOf } from './s3-server.js';
import { condaFolder } from './tools.js';

export const KMS_KEY = 'sparkify-key';

/** MinIO on loopback, which enforces policies and encrypts. The keys of environment.js are its administrator's. */
export async function startMinio(buckets) {
  const programs = join(await condaFolder(['minio-server', 'minio-client']), 'bin');
  const [port] = await freePorts(1);
  const endpoint = `http://127.0.0.1:${port}`;
  const { AWS_ACCESS_KEY_ID: user, AWS_SECRET_ACCESS_KEY: password } = process.env;
  const mcOptions = {
    env: {
      MC_CONFIG_DIR: tempFolder(),
      MC_UPDATE: 'off',
      MC_HOST_local: `http://${user}:${password}@127.0.0.1:${port}`,
    },
  };
  const mc = (...args) => exec(join(programs, 'mc'), args, mcOptions);
  const args = ['server', tempFolder(), '--address', `127.0.0.1:${port}`, '--certs-dir', tempFolder()];
  const server = await startServer(join(programs, 'minio'), args, {
    log: join(tempFolder(), 'minio.log'),
    isReady: async () => (await fetch(`${endpoint}/minio/health/cluster`)).ok,
    env: {
      MINIO_ROOT_USER: user,
      MINIO_ROOT_PASSWORD: password,
      MINIO_KMS_SECRET_KEY: `${KMS_KEY}:${randomBytes(32).toString('base64')}`,
      MINIO_BROWSER: 'off',
      MINIO_UPDATE: 'off',
    },
  });
  await mc('mb', ...buckets.map((bucket) => `local/${bucket}`));
  /** Resolves to the variables that log in as a new user, who has just this policy. */
  async function addUser(name, policy) {
    const secret = `${name}-not-to-be-shown`;
    await mc('admin', 'user', 'add', 'local', name, secret);
    await mc(
      'admin',
      'policy',
      'create',
      'local',
      name,
      join(writeFiles({ policy: JSON.stringify(policy) }), 'policy'),
    );
    await mc('admin', 'policy', 'attach', 'local', name, '--user', name);
    return { AWS_ENDPOINT_URL: endpoint, AWS_ACCESS_KEY_ID: name, AWS_SECRET_ACCESS_KEY: secret };
  }
  return { ...clientOf(endpoint, buckets[0]), mc, addUser, stop: () => server.stop() };
}
