import assert from 'node:assert/strict';
import { repairText } from '#src/input/fields/repair-text.js';
import { parseMessage } from '#src/input/json/parse.js';
import { loadSettings } from '#src/config/load.js';
import { TypedReader } from '#src/input/records/typed-reader.js';
import { schemaOf } from '#src/tables/schema.js';

const READ = loadSettings({}).read;

/** A column of a play whose JSON has these extra fields, or the reason for its rejection. */
function valueOf(column, fields) {
  const typed = new TypedReader(schemaOf(), 'logs', READ);
  try {
    return typed.read(parseMessage(Buffer.from(`{"page":"NextSong","ts":1,${fields}}`), ''))[typed.findColumn(column)];
  } catch (error) {
    return error.reason ?? error;
  }
}

const MS = Date.UTC(2018, 10, 1, 21, 1, 46, 796);
const BAD = 'bad_value';

describe('typed values', () => {
  const cases = {
    'user_id userId': [
      ...[
        ['"39"', 39],
        ['"39.0"', 39],
        ['39.0', 39],
        ['" 39 "', 39],
        ['"3.9e1"', 39],
        ['""', null],
        ['NaN', null],
        ['"NaN"', null],
        ['-0', 0],
      ],
      ...[
        ['9007199254740993', 9007199254740993n],
        ['"9223372036854775807"', 2n ** 63n - 1n],
        ['-9223372036854775808', -(2n ** 63n)],
      ],
      ...[
        '9223372036854775808',
        '4503599627370497.5',
        '39.5',
        '"12abc"',
        '"0x10"',
        'true',
        '[1]',
        '1e999',
        '"1e9999"',
        '"."',
      ].map((given) => [given, BAD]),
    ],
    'item_in_session itemInSession': [
      ['"7"', 7],
      ['2147483647', 2147483647],
      ['2147483648', BAD],
    ],
    'duration length': [
      ['"201.5"', 201.5],
      ['"NaN"', null],
      ['"nan"', null],
      ['"1,5"', BAD],
      ['"Infinity"', BAD],
      ['1e999', BAD],
      ['" "', null],
    ],
    'song_title song': [
      ['311', '311'],
      ['"NaN"', 'NaN'],
      ['4.60', '4.60'],
      ['12345678901234567890', '12345678901234567890'],
      ['" a "', ' a '],
      ['""', null],
      ['{}', BAD],
      ['"\\ud800"', BAD],
    ],
    'level level': [
      ['" PAID "', 'paid'],
      ['"Trial"', 'Trial'],
    ],
    'gender gender': [['"f "', 'F']],
    'start_time ts': [
      ...[
        MS,
        `"${MS}"`,
        `${MS}.0`,
        MS / 1000,
        `${MS}999`,
        `${MS}000000`,
        `${MS}999999`,
        `"${MS}999999"`,
        '"2018-11-01T21:01:46.796Z"',
        '"2018-11-01 21:01:46.796999"',
        '"2018-11-01T16:01:46,796-05:00"',
      ].map((given) => [given, MS]),
      ...[
        [1541106106, MS - 796],
        ['"2018-11-01"', Date.UTC(2018, 10, 1)],
        ['null', 'missing_value'],
        ['""', 'missing_value'],
      ],
      ...['"2018-02-30T00:00:00Z"', '"01/11/2018"', '-5', `${MS}000000000`, '1e400', '"soon"'].map((given) => [
        given,
        BAD,
      ]),
    ],
  };
  for (const [names, pairs] of Object.entries(cases)) {
    const [column, field] = names.split(' ');
    for (const [given, expected] of pairs)
      it(`take ${field} ${given} as ${expected}`, () => assert.equal(valueOf(column, `"${field}":${given}`), expected));
  }

  it('prefer the usual spelling of a field, in either order', () => {
    assert.deepEqual(
      ['"USER_ID":1,"userId":2', '"userId":2,"user_id":1', '"userId":null,"user_id":1', '"userId":"","user_id":1'].map(
        (fields) => valueOf('user_id', fields),
      ),
      [2, 2, 1, 1],
    );
  });
});

describe('repairing text', () => {
  const garble = (text) => Buffer.from(text).toString('latin1');
  const FOREIGN = [
    'Björk',
    'Beyoncé',
    'Sigur Rós',
    'Émilie',
    'Motörhead',
    'Кино',
    '東京事変',
    'Ελλάδα',
    'it’s',
    'Łódź',
    'فيروز',
    '😀',
    'No Llegas A Mí',
    'Là Où Je Pars',
    'à la carte',
    'Šimon',
    'İstanbul',
    'Nguyễn',
    'I ♥ You',
    'Я',
  ];

  it('undoes one or two encodings too many', () => {
    assert.deepEqual(
      FOREIGN.map((text) => repairText(garble(text))),
      FOREIGN,
    );
    assert.deepEqual(
      FOREIGN.map((text) => repairText(garble(garble(text)))),
      FOREIGN,
    );
    const throughWindows = {
      'itâ€™s': 'it’s',
      'Ã‰milie': 'Émilie',
      'BJÃ–RK': 'BJÖRK',
      'HÃ…KAN': 'HÅKAN',
      'Nguyá»…n': 'Nguyễn',
      'È™i': 'și',
      'Xâ„¢': 'X™',
    };
    assert.deepEqual(Object.keys(throughWindows).map(repairText), Object.values(throughWindows));
  });

  it('leaves correct text alone, even where its bytes happen to be UTF-8', () => {
    const correct = [
      ...FOREIGN,
      'NESTLÉ®',
      'AMANHÃ…',
      'IRMÃ’s',
      'Úžas',
      'VÝŠKA',
      'Spaß…',
      'São Paulo',
      'CAFÉ\xa0!',
      'déjà\xa0»',
      'Ñ¿',
      'OLÉ¡',
      'CAFÉ•BAR',
      'PÅ…',
      'café…”',
      '2×½',
      'Ã',
      'BjÃ¶rk 東京',
    ];
    assert.deepEqual(correct.map(repairText), correct);
    assert.deepEqual(correct.slice(0, -1).map(garble).map(repairText), correct.slice(0, -1));
  });
});
