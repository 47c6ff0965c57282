// Ways to save the same records. They combine: a layout, then an encoding, then perhaps gzip.
import { gzipSync } from 'node:zlib';
import { toJson } from '../support/files.js';

const each = (records, indent) => records.map((record) => toJson(record, indent));

export const LAYOUTS = {
  'JSON Lines': (records) => `${each(records).join('\n')}\n`,
  'no last newline': (records) => each(records).join('\n'),
  'CRLF and blank lines': (records) => `\r\n${each(records).join('\r\n  \r\n\r\n')}\r\n`,
  'back to back': (records) => each(records).join(''),
  'pretty-printed': (records) => each(records, 2).join('\n'),
  'pretty-printed without indent': (records) => each(records, 2).join('\n').replace(/^ +/gm, ''),
  'an array on one line': (records) => toJson(records),
  'an array of lines': (records) => `[\n${each(records).join(',\n')}\n]\n`,
  'a pretty-printed array': (records) => toJson(records, 4),
  'files with BOMs, joined': (records) => each(records).join('\n\ufeff'),
};

export const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a BOM': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
};

export const PACKINGS = {
  plain: (bytes) => bytes,
  gzipped: (bytes) => gzipSync(bytes),
  'gzipped in two members': (bytes) =>
    Buffer.concat([bytes.subarray(0, 7), bytes.subarray(7)].map((part) => gzipSync(part))),
};
