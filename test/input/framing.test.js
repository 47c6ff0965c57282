import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { loadSettings } from '#src/config/load.js';
import { FileReader } from '#src/input/files/file-reader.js';
import { ENCODINGS, LAYOUTS, PACKINGS } from './forms.js';
import { causesOf, fileOf, rangesOf, readBytes, readFile } from './reading.js';

/** These tests are about framing, so any text is taken for input. */
const newSample = () => ({ recordsAt: '', record() {}, reject() {}, holdsInput: () => true });

/** What a reader finds in the bytes, when they arrive in chunks of `sizes` and the file is split at `cuts`. */
async function read(bytes, { sizes, cuts, flags } = {}) {
  const found = [];
  let linesBefore = 0;
  const sink = {
    open() {},
    pause() {},
    findings: () => [],
    record: ({ value }, line) => found.push({ line: linesBefore + line, value }),
    reject: ({ reason }, _, line) => found.push({ line: linesBefore + line, reason }),
  };
  const settings = loadSettings({ flags }).read;
  for (const range of rangesOf(bytes.length, cuts)) {
    const reader = new FileReader(fileOf(bytes, 'file.json', sizes), { kind: 'logs', settings, sink, newSample });
    const { findings, lines } = await reader.read(range);
    if (findings.some(({ kind }) => kind === 'unreadable')) return 'unreadable';
    linesBefore += lines;
  }
  return found;
}

const brief = async (text, options) =>
  (await read(Buffer.from(text, 'latin1'), options)).map(
    ({ line, value, reason }) => `${line} ${reason ?? JSON.stringify(value)}`,
  );

const text = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('}\n{', '"},{"', '\\', 'NaN', '\ufeff', '😀'));
const record = fc.dictionary(
  fc.constantFrom('a', 'b', 'ü'),
  fc.oneof(text, fc.integer(), fc.constant([{ x: {} }, { y: [] }])),
  { noNullPrototype: true },
);
const records = fc.array(record, { minLength: 1 });
const sizes = fc.array(
  fc.integer({ min: 1, max: 1500 }).map((size) => (size % 3 ? 1 + (size % 9) : size)),
  { minLength: 1 },
);
const cuts = fc.array(fc.nat(), { minLength: 1, maxLength: 4 });
const oneOf = (forms) => fc.constantFrom(...Object.values(forms));
/** The reader takes a file's first kilobyte as one chunk, so what is under test has to come after that. */
const LEAD = { lead: 'x'.repeat(1100) };

describe('reading a file', () => {
  it('gives the same records in any form, cut into any chunks and any pieces', () =>
    fc.assert(
      fc.asyncProperty(
        records,
        oneOf(LAYOUTS),
        oneOf(ENCODINGS),
        oneOf(PACKINGS),
        sizes,
        cuts,
        async (some, layout, encode, pack, sizes, cuts) => {
          const all = [LEAD, ...some];
          const bytes = pack(encode(layout(all)));
          const whole = await read(bytes);
          assert.deepEqual(
            whole.map(({ value }) => value),
            all,
          );
          assert.deepEqual(
            await read(bytes, {
              sizes,
              cuts: cuts.map((cut) => bytes.length - 1 - (cut % Math.min(300, bytes.length))),
            }),
            whole,
          );
        },
      ),
      { numRuns: 300 },
    ));

  it('loses only the line that is damaged', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(record, { minLength: 2 }),
        fc.nat(),
        fc.nat(),
        fc.uint8Array({ maxLength: 4 }),
        fc.boolean(),
        async (all, which, where, junk, isCut) => {
          const lines = all.map((value) => Buffer.from(JSON.stringify(value)));
          const [index, at] = [which % lines.length, where % lines[which % lines.length].length];
          lines[index] = Buffer.concat([
            lines[index].subarray(0, at),
            junk.filter((byte) => byte !== 10),
            lines[index].subarray(isCut ? Infinity : at + 1),
          ]);
          const found = await read(Buffer.concat(lines.flatMap((line) => [line, Buffer.from('\n')])));
          const others = (entries) => entries.filter(({ line }) => line !== index + 1);
          assert.deepEqual(others(found), others(all.map((value, line) => ({ line: line + 1, value }))));
        },
      ),
      { numRuns: 1000 },
    ));

  it('survives any bytes, and finds the same in them however they are cut', () => {
    const piece = fc.constantFrom(
      ...'{}[],:"\\\n\n\r \0\xff1',
      '{"a":1}',
      '{"a":',
      '}\n{',
      '\xef\xbb\xbf',
      'NaN',
      '\0\0\0\0\n',
      '"{\\"a\\":1}"',
      '{\n',
      '}\r\n',
    );
    const soup = fc
      .array(piece, { maxLength: 60, size: 'max' })
      .map((pieces) => Buffer.from(`${JSON.stringify(LEAD)}\n${pieces.join('')}`, 'latin1'));
    return fc.assert(
      fc.asyncProperty(
        fc.oneof(soup, soup, fc.uint8Array({ minLength: 1, maxLength: 200 }).map(Buffer.from)),
        sizes,
        cuts,
        async (bytes, sizes, cuts) => {
          const nearEnd = cuts.map((cut) => bytes.length - 1 - (cut % Math.min(100, bytes.length)));
          assert.deepEqual(await read(bytes, { sizes, cuts: nearEnd }), await read(bytes));
        },
      ),
      { numRuns: 1000 },
    );
  });

  const nested = (depth) => `{"a":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;
  const ofLength = (bytes) => `{"a":"${'x'.repeat(bytes - 8)}"}`;
  for (const [title, content, expected] of [
    [
      'a line that is cut off',
      '{"a":\n{"b":1}\n{"c":"x\n{"d":1}',
      ['1 broken_json', '2 {"b":1}', '3 broken_json', '4 {"d":1}'],
    ],
    [
      'lines that are not objects',
      '{}\n42\n[1,2]\nnull\n{}',
      ['1 {}', '2 not_an_object', '3 not_an_object', '4 not_an_object', '5 {}'],
    ],
    ['a broken pretty-printed record', '{\n "a": oops,\n "b": {\n }\n}\n{\n "c": 1\n}', ['1 broken_json', '6 {"c":1}']],
    [
      'a broken element of a one-line array',
      '[{"a":1},{"b":"x},{"c":3},7,{"d":4}]',
      ['1 {"a":1}', '1 broken_json', '1 {"c":3}', '1 not_an_object', '1 {"d":4}'],
    ],
    ['a broken record among others on its line', '{"a":1}{"b":}{"c":3}', ['1 {"a":1}', '1 broken_json', '1 {"c":3}']],
    ['a bare NaN, and one in text', '{"a":NaN,"b":"NaN \\" NaN"}', ['1 {"a":null,"b":"NaN \\" NaN"}']],
    [
      'bytes that are not UTF-8, and a real U+FFFD',
      '{"a":"\xf6"}\n{"a":"\xef\xbf\xbd"}',
      ['1 invalid_encoding', '2 {"a":"\ufffd"}'],
    ],
    [
      'nesting at the limit and past it',
      `${nested(65)}\n${nested(64)}\n${'['.repeat(1e5)}\n{}`,
      ['1 too_deep', `2 ${nested(64)}`, '3 not_an_object', '4 {}'],
    ],
    [
      'a size at the limit and past it',
      `${ofLength(2 ** 20 + 1)}\n${ofLength(2 ** 20)}\n{}`,
      ['1 too_large', `2 ${ofLength(2 ** 20)}`, '3 {}'],
    ],
  ]) {
    it(`copes with ${title}`, async () => assert.deepEqual(await brief(content), expected));
  }

  it('reads a legacy encoding when told which, also in pieces, and rejects UTF-8 in place of garbling it', async () => {
    const flags = { 'read.legacyEncoding': 'windows-1253' };
    for (const cuts of [undefined, [5, 15]]) {
      assert.deepEqual(await brief('{"a":"\xf6\x80"}\n{"a":"\xc3\xb6"}\n{"a":"\xaa"}\n{"a":"o"}', { flags, cuts }), [
        '1 {"a":"φ€"}',
        '2 invalid_encoding',
        '3 invalid_encoding',
        '4 {"a":"o"}',
      ]);
    }
  });

  it('lets a byte-order mark outrank the legacy encoding, in every piece', async () => {
    const options = { flags: { 'read.legacyEncoding': 'windows-1252' }, cuts: [8] };
    for (const encoding of ['UTF-8 with a BOM', 'UTF-16LE', 'UTF-16BE']) {
      const found = await read(ENCODINGS[encoding]('{"a":"ö"}\n{"a":"€"}'), options);
      assert.deepEqual(
        found.map(({ value }) => value.a),
        ['ö', '€'],
      );
    }
  });

  for (const [bytes, message] of [
    [gzipSync('{"a":1}\n'.repeat(99)).subarray(0, -9), /not whole gzip/],
    [Buffer.concat([gzipSync('{"a":1}\n'), Buffer.from('{"a":2}\n')]), /not whole gzip/],
    [Buffer.concat([gzipSync('{"a":1}\n'), Buffer.from('\0\0{"a":2}\n')]), /not whole gzip/],
    [Buffer.from('\ufeff{"a":"\ud83d"}\n{"a":1}', 'utf16le'), /not whole UTF-16/],
    [Buffer.from('{"a":1}', 'utf16le').swap16(), /UTF-16 without a byte-order mark/],
    [Buffer.from('[{"a":1},\n{"a":2},\n{"a'), /array is cut off/],
    [Buffer.concat(Array(6).fill(gzipSync(Buffer.alloc(2 ** 24, 'x')))), /read\.maxExpansionRatio/],
  ]) {
    it(`finds a file unreadable when ${message}`, async () => {
      const causes = causesOf(await readBytes('a.json', bytes)).join();
      assert.match(causes, new RegExp(`^unreadable a.json: .*${message.source}`));
    });
  }
});

describe('the text of a reject', () => {
  const GOOD = '{"page":"Home"}';
  const long = 'x'.repeat(300_000);
  async function rejectedIn(text) {
    const { rejects } = await readFile(fileOf(Buffer.from(text), 'a.json', [4099, 70_000]));
    return rejects.map(({ text }) => text);
  }

  for (const [title, broken, gap = '\n'] of [
    ['a broken line', `{"a":"${long}",}`],
    ['a line of other text', long],
    ['a pretty-printed record', `{\n "a": "${long}",\n "b": oops\n}`],
    ['a record that the next one cuts off', `{"a":"${long}`, ''],
    ['a record with a bad value', `{"page":"NextSong","ts":"never","a":"${long}"}`],
  ]) {
    it(`is all of ${title}`, async () =>
      assert.deepEqual(await rejectedIn(`${GOOD}\n${broken}${gap}${GOOD}\n`), [broken]));
  }

  it('is the first MiB of anything longer', async () => {
    for (const broken of [long.repeat(9), `{"a":"${long.repeat(9)}"}`])
      assert.deepEqual(await rejectedIn(`${GOOD}\n${broken}\n${GOOD}\n`), [broken.slice(0, 2 ** 20)]);
  });

  it('has none of the records that follow an unclosed item of a large array', async () => {
    const [text, ...others] = await rejectedIn(`[\n{"a":{"b":1},\n${`${GOOD},\n`.repeat(70_000)}${GOOD}\n]`);
    assert.deepEqual(others, []);
    assert.ok(text.startsWith('{"a":{"b":1},') && text.length < 100, text.slice(0, 100));
  });
});
