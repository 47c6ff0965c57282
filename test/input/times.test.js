import assert from 'node:assert/strict';
import { toTimestamp } from '#src/input/values.js';
import { jsonLines } from '../support/files.js';
import { play } from '../support/records.js';
import { causesOf, readBytes } from './reading.js';

describe('a time as text', () => {
  const FORMS = {
    'ISO 8601, basic': ['20240301T100007Z', '20240301T110007+0100', '20240301T100007.000'],
    Java: ['2024-03-01T11:00:07+01:00[Europe/Paris]', '2024-03-01T10:00:07Z[UTC]', 'Fri Mar 01 11:00:07 CET 2024'],
    Gson: ['Mar 1, 2024, 10:00:07 AM', 'Mar 1, 2024, 10:00:07\u202fAM', 'Feb 29, 2024 11:00:07 PM -1100'],
    JavaScript: ['Fri Mar 01 2024 15:30:07 GMT+0530 (India Standard Time)', 'Fri, 01 Mar 2024 10:00:07 GMT'],
    Go: ['2024-03-01 18:00:07 +0800 CST', '2024-03-01 07:00:07.0001 -0300 -03 m=+0.5', '2024/03/01 10:00:07'],
    'Python and C': ['2024-03-01 10:00:07,000', 'Fri Mar  1 10:00:07 2024'],
    'Ruby, Rust and PostgreSQL': [
      '2024-03-01 10:00:07 UTC',
      '2024-03-01 2:00:07.0 -08:00:00',
      '2024-03-01 11:00:07+01',
    ],
    '.NET': ['2024-03-01T10:00:07.0000000Z', '/Date(1709287207000+0100)/', 'Friday, March 1, 2024 10:00:07 AM'],
    'PHP and Rails': ['Friday, 01-Mar-2024 20:30:07 ACDT', 'Fri, 01 Mar 2024 18:00:07 CST +08:00'],
    'mail and web servers': ['1 Mar 2024 05:00:07 EST', '01/Mar/2024:12:00:07 +0200'],
  };
  for (const [source, texts] of Object.entries(FORMS)) {
    it(`is read in the forms of ${source}`, () => {
      for (const text of texts) assert.deepEqual([text, toTimestamp(text)], [text, Date.UTC(2024, 2, 1, 10, 0, 7)]);
    });
  }

  it('has midnight at 12 AM, and noon at 12 PM', () => {
    const times = ['AM', 'PM'].map((half) => toTimestamp(`Mar 1, 2024, 12:00:00 ${half}`));
    assert.deepEqual(times, [Date.UTC(2024, 2, 1), Date.UTC(2024, 2, 1, 12)]);
  });

  const REFUSED = {
    'in a known form': ['03/01/2024 10:00', 'Fri Mar 01 10:00:07 CST 2024', '2024-03-01T10:00[Europe/Paris]', true],
    'from 1970 to 2261': ['Feb 30, 2024, 10:00:07 AM', 'Mar 1, 2024, 13:00:07 PM', '19690301T100007Z', -5],
  };
  for (const [cause, values] of Object.entries(REFUSED)) {
    it(`is rejected, and never guessed at, when it is not a time ${cause}`, async () => {
      for (const ts of values)
        assert.match(causesOf(await readBytes('a.json', jsonLines([play({ ts })]))).join(), new RegExp(cause), `${ts}`);
    });
  }
});
