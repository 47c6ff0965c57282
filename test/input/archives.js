import { buffer } from 'node:stream/consumers';
import { pack } from 'tar-stream';
import yazl from 'yazl';

export async function zip(entries, options) {
  const archive = new yazl.ZipFile();
  for (const [name, content] of Object.entries(entries)) archive.addBuffer(Buffer.from(content), name, options);
  archive.end();
  return buffer(archive.outputStream);
}

export function tar(entries) {
  const archive = pack();
  archive.entry({ name: './', type: 'directory' });
  for (const [name, content] of Object.entries(entries)) archive.entry({ name }, content);
  archive.finalize();
  return buffer(archive);
}

/** What ZSTD and BZIP2 hold. Node 20 cannot write either, so these are the output of the zstd and bzip2 programs. */
export const PACKED_TEXT = [1542283200000, 1542283260000, 1542283320000]
  .map((ts) => `{"page":"NextSong","ts":${ts},"userId":8,"song":"Harbour Light","artist":"A"}\n`)
  .join('');
export const ZSTD = Buffer.from(
  'KLUv/QRY/QIAMkUTG3BNWgx+steGrbhlTFNFkToHCW4bZjQjgBNhCAZl8uF7ddlM2/vARQHIZjUyIb6RWbqh25FIpc0WOAN0DqEguHW3kVmMjajFt8IEWRIFAEIEmBkgYLqRBYRhwRO0/Eyc',
  'base64',
);
export const BZIP2 = Buffer.from(
  'QlpoOTFBWSZTWRyUkFwAAH9fgGAQUAR/UCBlCAA24d5KIACFEfqlIaGg0DT1BoGjQr9VBo0ZAAAaZNFbF7YL0pXsHhciNrFKIo3KJbbZtRHGk2Lo5pyJ0qKMtaWpCOSipc+urIzOzoovPQNHiRow9QOKB5UQHC0CiQlFkBR8XCRiVjFU/i7kinChIDkpILg=',
  'base64',
);
