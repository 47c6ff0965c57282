import { join } from 'node:path';
import { tempFolder } from './files.js';
import { exec } from './process.js';

/** A certificate for these addresses that is its own authority, with its key. */
export async function selfSigned(...addresses) {
  const [certFile, keyFile] = ['cert.pem', 'key.pem'].map((name) => join(tempFolder(), name));
  const subject = ['-subj', '/CN=test', '-addext', `subjectAltName=${addresses.map((address) => `IP:${address}`)}`];
  await exec('openssl', [
    'req',
    '-x509',
    '-newkey',
    'rsa:2048',
    '-nodes',
    '-keyout',
    keyFile,
    '-out',
    certFile,
    ...subject,
  ]);
  return { certFile, keyFile };
}
