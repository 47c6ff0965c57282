// Lists of records inside a larger object, on both sides of the size at which that object is streamed.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { jsonLines, toJson } from '../support/files.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';
import { causesOf, fileOf, readBytes, readFile } from './reading.js';

const AFTER = play({ ts: NOON - DAY_MS });
const at = (path) => ({ flags: { 'read.recordsAt': path } });
const timesOf = ({ rows }) => rows.map((row) => row.start_time);
const reasonsOf = ({ rejects }) => rejects.map(({ reason }) => reason);

for (const [size, count] of [
  ['small', 3],
  ['large', 5000],
]) {
  describe(`a ${size} list of records`, () => {
    // Parsing would round this id, so it shows whether each record's own text was found.
    const LIST = plays(count).with(1, play({ ts: NOON + 60_000, userId: 2n ** 60n + 1n }));
    const TIMES = [...LIST, AFTER].map(({ ts }) => ts);
    const clutter = { note: 'a "[" and a }', others: [{ batch: [] }], é: { data: 1 } };

    for (const [name, outer, path] of [
      ['payload, after a schema', { schema: { fields: [{ field: 'ts' }] }, payload: LIST, after: clutter }],
      ["Segment's batch", { batch: LIST, context: clutter }],
      ['an envelope in an envelope', { body: { Records: LIST } }],
      ['a list of envelopes', { Records: [{ body: { batch: LIST } }] }],
      ['two envelope keys', { records: LIST.slice(0, 2), batch: LIST.slice(2) }],
      ['a list of JSON strings', { Records: LIST.map((record) => toJson(record)) }],
      ['the key that is named', { page: 1, clutter, scrobbles: LIST, more: { pages: [1] } }, 'scrobbles'],
      ['nested keys', { data: { clutter, é: LIST } }, 'data.é'],
      ['a key with a dot', { 'a.b': LIST }, 'a.b'],
      ['a key inside an envelope', { payload: { items: LIST } }, 'items'],
    ]) {
      it(`is read under ${name}, and so is a plain record after it`, async () => {
        for (const [file, indent] of [['a.json'], ['a.log', 1]]) {
          const found = await readBytes(file, `${toJson(outer, indent)}\n${toJson(AFTER)}`, at(path ?? 'absent'));
          assert.deepEqual([timesOf(found), found.notPlays, found.rejects, found.findings], [TIMES, 0, [], []]);
          assert.equal(found.rows[1].user_id, 2n ** 60n + 1n);
        }
      });
    }

    it('is read after a prefix, and inside an array', async () => {
      const outer = toJson({ items: LIST });
      for (const text of [`INFO ${outer}\nINFO ${toJson(AFTER)}\n`, `[${outer},${toJson(AFTER)}]`])
        assert.deepEqual(timesOf(await readBytes('a.json', text, at('items'))), TIMES);
    });

    it('is not looked for again in its own records', async () => {
      const items = LIST.map((record) => ({ ...record, items: [{ tag: 'live' }] }));
      assert.equal((await readBytes('a.json', toJson({ items }), at('items'))).rows.length, count);
    });

    it('loses only its bad records', async () => {
      const found = await readBytes('a.json', toJson({ items: [7, play({ ts: null }), ...LIST] }), at('items'));
      assert.equal(found.rows.length, count);
      assert.deepEqual(reasonsOf(found), ['not_an_object', 'missing_value']);
    });

    it('is named, with the flag that reads it, when that is not given', async () => {
      const found = await readBytes('a.json', jsonLines([AFTER, { data: { scrobbles: LIST } }]));
      assert.deepEqual(timesOf(found), [AFTER.ts]);
      assert.match(causesOf(found).join(), /--records-at data\.scrobbles would read its list/);
    });

    it('is named when it lies beside one that is read', async () => {
      const found = await readBytes('a.json', toJson({ batch: [AFTER], offline: LIST }));
      assert.deepEqual(timesOf(found), [AFTER.ts]);
      assert.match(causesOf(found).join(), /--records-at offline would read its list/);
    });

    it('is read beside a bare NaN', async () => {
      const text = toJson({ mean: 'none', items: LIST }).replace('"none"', 'NaN');
      assert.equal((await readBytes('a.json', text, at('items'))).rows.length, count);
    });

    it('may hold songs', async () => {
      const songs = Array.from({ length: 2 * count }, (_, index) => song({ song_id: `S${index}` }));
      const read = (options) => readBytes('s.json', toJson({ artist_id: 'A', songs }), { kind: 'songs', ...options });
      assert.equal((await read(at('songs'))).rows.length, songs.length);
      assert.match(causesOf(await read()).join(), /--records-at songs/);
    });
  });
}

describe('an object of over 1 MiB', () => {
  const FILLER = 'x'.repeat(2 ** 20);

  it('may have its list after a long head', async () => {
    const found = await readBytes(
      'a.json',
      toJson({ head: [FILLER, '€'.repeat(9000), FILLER, FILLER], items: plays(2) }),
      at('items'),
    );
    assert.deepEqual([found.rows.length, found.rejects], [2, []]);
  });

  it('hands its records no field that is invalid in the encoding', async () => {
    const bytes = Buffer.from(`{"head":"${FILLER}","userAgent":"Zoë","batch":[{"page":"Home"}]}`, 'latin1');
    const found = await readBytes('a.json', bytes);
    assert.match(causesOf(found).join(), /^unreadable a\.json: .*--legacy-encoding/);
    const named = await readBytes('a.json', bytes, { flags: { 'read.legacyEncoding': 'latin1' } });
    assert.deepEqual([named.notPlays, named.damaged], [1, []]);
  });

  it('is a finding, and costs only itself, when it is cut off before, in or after its list', async () => {
    const text = toJson({ head: FILLER, meta: { a: 1 }, items: plays(2), tail: { b: 'c' } });
    for (const [end, kept] of [
      ['xxx', 0],
      ['"a":1}', 0],
      ['"39"}', 2],
      ['}]', 2],
      ['"tail":', 2],
      ['"c"}', 2],
    ]) {
      const cut = text.slice(0, text.lastIndexOf(end) + end.length);
      const found = await readBytes('a.json', `${cut}\n${jsonLines([AFTER, AFTER])}`, at('items'));
      assert.deepEqual([end, found.rows.length, found.rejects.map(({ line }) => line)], [end, kept + 2, [1]]);
      assert.deepEqual(
        found.findings.map(({ kind }) => kind),
        ['large_object'],
      );
    }
  });

  it('gives the same records and rejects in any chunks, whatever is wrong with it @long', () => {
    const piece = fc.constantFrom(...'{}[],:"\\\n ', '"items":[', '"a":', `${toJson(AFTER)}`, '}\n{', '"batch":[');
    const check = async (pieces, size) => {
      const bytes = Buffer.from(`{"head":"${FILLER}",${pieces.join('')}\n${' '.repeat(2 ** 20)}${pieces.join('')}`);
      const outcome = (sizes) => readFile(fileOf(bytes, 'a.json', sizes), at('items'));
      assert.deepEqual(await outcome([2 ** 20 + size, 2 ** 20, 1, 3]), await outcome([bytes.length]));
    };
    return fc.assert(fc.asyncProperty(fc.array(piece, { maxLength: 12 }), fc.nat(99), check), { numRuns: 40 });
  });
});
