import assert from 'node:assert/strict';
import { join } from 'node:path';
import { decodeText, readTextFile } from '#src/encoding.js';
import { ENCODINGS } from './input/forms.js';
import { writeFiles } from './support/files.js';

const read = (bytes) => readTextFile(join(writeFiles({ 'a.txt': bytes }), 'a.txt'));

describe('an encoding that only an older lake can name', () => {
  it('is refused with advice', () => {
    assert.throws(() => decodeText(Buffer.of(0x89), 'cp850'), { exitCode: 2, message: /cp850 is not known.*--unset/ });
  });
});

describe('a file that a person wrote', () => {
  it('is read as UTF-8, or as its byte-order mark says', () => {
    for (const encode of Object.values(ENCODINGS)) assert.equal(read(encode('Zoë €')), 'Zoë €');
  });

  it('is refused in any other encoding', () => {
    for (const bytes of [Buffer.from('Zoë', 'latin1'), Buffer.from('Zoe', 'utf16le')])
      assert.throws(() => read(bytes), { exitCode: 2, message: /a\.txt: it is neither UTF-8 nor UTF-16 with a/ });
  });
});
