import { buffer } from 'node:stream/consumers';
import { crc32, gunzipSync } from 'node:zlib';
import { pack } from 'tar-stream';
import yazl from 'yazl';

export async function zip(entries, options, endOptions) {
  const archive = new yazl.ZipFile();
  for (const [name, content] of Object.entries(entries)) archive.addBuffer(Buffer.from(content), name, options);
  archive.end(endOptions);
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

/** PACKED_TEXT, from `zstd -D` with a trained dictionary. */
export const ZSTD_WITH_DICTIONARY = Buffer.from(
  'KLUv/Wcn1eM1AgDtAgDzxBFZZEIrOlZkVmQ8841WXFbkbjRTfkErupELKzJsxaVFZoVEuY1BKy7ODBpazJiBRQhCMitwtuKyYlTtJ/PoFSsyK3oUPytOAQb8AmAe8cPsX58N/lHmzElk5D+0/Eyc',
  'base64',
);

/**
 * From `zstd --long=27 --zstd=lhrlog=2`: ten plays, 100 MiB of spaces, and ten plays whose titles refer back to the first.
 * The title of a play whose time ends in the digit N is the SHA-256 of that digit.
 */
export const ZSTD_WITH_FAR_REPEATS = gunzipSync(
  Buffer.from(
    'H4sIAAAAAAACA9PYqv93yVYuBzYffoZrOdlSBboe7HV5hs0pk3IO3jvMFB2k0tr999uq9T+ZShjigNA3fumrZWszK+2//LvbplOm+Hz7R/tNYieVGH1EWI46fHww4cOFBa0OgTb59t7uZStdorXy7qaK5ItPT9G5ccJj0zoTyf6W/4LXb/7vamRyTDy4UECB2VXcZAezi6KBqcdUWV4RPv5Wh8YFGwo+CDxkO+rwkONUgAeLqW/bkXsclSlOda+2nTuzJqr4X1K01tni4x8y9wif7lkVs+Taw/P3jpifa/beVsvd3/N0R6/06uYbsoKlGf6VVsdU5x5uTfO5P011ytO6nt3KPxNffpDOjM2u9iza/XpOWzdrht+Ugpn5mhHBRuwHnVLl5p6w+z9fTdJ1h4fp3P6b+Z5l1skmz80Kz6hIHfN/Y/Tn6od3npvef153Pa13lbpui0328/SWy6uiw8zay8VK986fFJ8bVidV7p0288oLeV/XXGnGndtnmzR/Pr5n/vp1r4101dTnLVvu+3aO8d/zW4qr0i0naoe0Sb2rtj/3e8qxpu4dLaL73dPdItuPvds+dZHPqlfPpFJbY1rOZXX6GOZe0T6j3yLSv1qsU1027NKct+/YRRkW/doRw9Ag4cAtUCAFIbr5LRhreDgsmC+8YT7Ha8fI5MecASe2TJBs8wlzYGNiEFAgF4cwMDAwMvz9z8wwwVyBOgYZqDtQx6AAvcZRrxEwqGA0jEbDaDSMRsNoNIxGw2g0jEbDaDSMRsNoNIxGw4gQXsrMsISJq1qpIDE9VclKyS+1oiQ4Py9dSUeppFjJytDUxMjIwtjIDAZ4GFTvM5yY59UoxHjCL1YRyPbbyCTMOGHupENMTBPm7nIyZZzg68oqu3ABB8PNy9pzxBluaoY5CDJsCnZqfcioYP01nJfBYT8L07OG3GgAaXsPFqUQAAA=',
    'base64',
  ),
);

/**
 * A zip with no zip64 record, whose count of entries wraps at 65,536 as it does from macOS. Each entry is a name, its
 * content, and perhaps that content as another method has packed it.
 */
export function plainZip(entries) {
  const [files, directory] = [[], []];
  let offset = 0;
  for (const { name, content, method = 0, packed = content, flags = 0 } of entries) {
    const [nameBytes, body] = [Buffer.from(name), Buffer.from(packed)];
    const header = Buffer.alloc(26);
    header.writeUInt16LE(flags, 2);
    header.writeUInt16LE(method, 4);
    header.writeUInt32LE(crc32(content), 10);
    header.writeUInt32LE(body.length, 14);
    header.writeUInt32LE(Buffer.byteLength(content), 18);
    header.writeUInt16LE(nameBytes.length, 22);
    const place = Buffer.alloc(14);
    place.writeUInt32LE(offset, 10);
    files.push(Buffer.from('PK\x03\x04'), header, nameBytes, body);
    directory.push(Buffer.from('PK\x01\x02\0\0'), header, place, nameBytes);
    offset += 4 + header.length + nameBytes.length + body.length;
  }
  const listing = Buffer.concat(directory);
  const end = Buffer.concat([Buffer.from('PK\x05\x06'), Buffer.alloc(18)]);
  for (const at of [8, 10]) end.writeUInt16LE(entries.length % 65_536, at);
  end.writeUInt32LE(listing.length, 12);
  end.writeUInt32LE(offset, 16);
  return Buffer.concat([Buffer.concat(files), listing, end]);
}

/** A tar of one file in the first format, v7, which has no magic. */
export async function v7Tar(name, content) {
  const bytes = (await tar({ [name]: content })).subarray(512);
  const header = bytes.subarray(0, 512).fill(0, 257).fill(' ', 148, 156);
  const checksum = header.reduce((sum, byte) => sum + byte, 0);
  header.write(`${checksum.toString(8).padStart(6, '0')}\0`, 148);
  return bytes;
}
