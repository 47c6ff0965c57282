import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { loadSettings } from '#src/config/load.js';
import { takeIfUsual, UsualReader } from '#src/input/fields/usual-reader.js';
import { convert, exactly, respell } from '#src/input/fields/values.js';
import { parseText } from '#src/input/json/parse.js';
import { Mapper } from '#src/mapper/mapper.js';
import { schemaOf } from '#src/tables/schema.js';
import { COLUMN_TYPES } from '#src/tables/table.js';
import { filesIn } from '../support/files.js';
import { ROOT } from '../support/process.js';
import { NOON, play } from '../support/records.js';

/** JSON on both sides of each edge of the fast path. */
const ODD_JSON = [
  ...['0', '-0', '-1', '1.0', '1e2', '0.5', '2147483647', '2147483648', '-2147483649', '1e999', '299999999999'],
  ...['300000000000', '999999999999999', '1000000000000000', '9007199254740993', '1542283200', `${NOON}.5`],
  ...['null', 'true', '[]', '{"a":1}', '"\\ud800"', '"\\ud83c\\udfb5"'],
  ...['', ' ', '0', '007', '7', '-7', '7.0', ' 7', '999999999999999', '9999999999999999', '٧'].map(JSON.stringify),
  ...['paid', 'Paid', ' free', 'gold', 'f', 'M', 'NextSong', 'nextsong ', 'Home', 'Logged Out'].map(JSON.stringify),
];
const USUAL = {
  ...play(),
  auth: 'Logged In',
  method: 'PUT',
  status: 200,
  registration: NOON - 1e9,
  songId: 'SO1',
  msPlayed: 9000,
};
const USUAL_KEYS = Object.keys(USUAL);
const OTHER_KEYS = ['user_id', 'Page', 'duration', 'city', 'state', 'zip', 'messageId', '__proto__'];

function toLine(keys, changes) {
  const members = [...keys.map((key) => [key, JSON.stringify(USUAL[key])]), ...changes];
  return `{${members.map(([key, json]) => `"${key}":${json}`)}}`;
}

const EACH_SINGLE_CHANGE = USUAL_KEYS.map((key) => ODD_JSON.map((json) => toLine(USUAL_KEYS, [[key, json]])));

/** A usual event with its keys in any order, and with a few of them missing, changed, repeated or added. */
const line = fc
  .tuple(
    fc.shuffledSubarray(USUAL_KEYS, { minLength: USUAL_KEYS.length - 3 }),
    fc.array(fc.tuple(fc.constantFrom(...USUAL_KEYS, ...USUAL_KEYS, ...OTHER_KEYS), fc.constantFrom(...ODD_JSON)), {
      maxLength: 2,
    }),
  )
  .map(([keys, changes]) => toLine(keys, changes));

/** All that a mapper stores and finds for some lines, and how many of them took the fast path. */
function map(lines, { columns = [], ...flags }) {
  const settings = loadSettings({ flags });
  const times = { nowMs: NOON * 2, futureFromMs: NOON * 2, storesFromMs: 0 };
  const context = {
    schema: schemaOf({ columns, idType: settings.idType }),
    settings: { ...settings, ...times, erased: [], erasing: [], erasedBy: { userIdKeys: [] } },
  };
  const mapper = new Mapper(context, 'logs');
  const { writer, reader } = mapper;
  const stored = [];
  const inFull = (row) => writer.columns.map((_, column) => row[column] ?? null);
  for (const method of ['push', 'pushOther']) writer[method] = (row) => stored.push([method, inFull(row)]);
  writer.pushReject = (reject) => stored.push(reject);
  writer.open({ name: 'a.json', counts: {} });
  reader.typing.open({ name: 'a.json' });
  let usual = 0;
  for (const [index, text] of lines.entries()) {
    reader.typing.record(parseText(text), index + 1);
    if (reader.typed.fields.usualRow) usual++;
  }
  const { profiler } = reader.typing;
  const found = [reader.typing.findings(), profiler.document, profiler.finish()];
  return { result: { stored, entry: writer.entry, found }, usual };
}

function mapByGeneralPath(lines, flags) {
  const { read } = UsualReader.prototype;
  UsualReader.prototype.read = () => false;
  try {
    return map(lines, flags);
  } finally {
    UsualReader.prototype.read = read;
  }
}

describe('the fast path for usual records', () => {
  it('stores and finds exactly what the general path does', () => {
    const flags = fc.constantFrom(
      {},
      { columns: ['songplays.code:string=status'] },
      { 'read.playPages': 'Home' },
      { 'read.fields': 'level=' },
      { 'read.omitFields': 'gender' },
      { idType: 'string' },
    );
    const total = { lines: 0, usual: 0 };
    fc.assert(
      fc.property(fc.array(line, { minLength: 10, maxLength: 40 }), flags, (lines, flags) => {
        const fast = map(lines, flags);
        assert.deepEqual(fast.result, mapByGeneralPath(lines, flags).result);
        total.lines += lines.length;
        total.usual += fast.usual;
      }),
      {
        numRuns: 175,
        examples: EACH_SINGLE_CHANGE.flatMap((lines) => [
          [lines, {}],
          [lines, { idType: 'string' }],
        ]),
      },
    );
    assert.ok(total.usual > total.lines / 5 && total.usual < total.lines * 0.8, JSON.stringify(total));
  });

  it('takes a value only as the conversion to its type would give it', () => {
    let taken = 0;
    for (const json of ODD_JSON.filter((json) => json !== '""')) {
      const record = parseText(`{"userId":${json}}`);
      const given = record.value.userId;
      for (const type of COLUMN_TYPES) {
        for (const spellings of type === 'string' ? [undefined, ['free', 'paid']] : [undefined]) {
          const value = takeIfUsual(given, { key: 'userId', type, spellings });
          if (value === undefined) continue;
          const converted = convert(exactly(given, type, record, ['userId']), type, 'UTC');
          assert.equal(value, spellings ? respell(converted, spellings) : converted, `${json} as ${type}`);
          taken++;
        }
      }
    }
    assert.ok(taken > ODD_JSON.length);
  });

  it('takes every event of the sample data', () => {
    const folder = join(ROOT, 'data/log_data');
    const lines = filesIn(folder).flatMap((path) => readFileSync(join(folder, path), 'utf8').trim().split('\n'));
    assert.equal(map(lines, {}).usual, lines.length);
  });
});
