import assert from 'node:assert/strict';
import { join } from 'node:path';
import { readUserIds } from '#src/cli/erase.js';
import { writeFiles } from '../support/files.js';

const fileWith = (content) => join(writeFiles({ ids: content }), 'ids');

describe('the users to erase', () => {
  it('come from flags and from files as Windows saves them, each once, with all 64 bits', () => {
    const usersFrom = [
      fileWith('\ufeff26\r\n\r\n 9007199254740993 \r\n'),
      fileWith(Buffer.from('\ufeff7\r\n', 'utf16le')),
    ];
    assert.deepEqual(readUserIds({ user: ['26', '026'], usersFrom }), [26, 9007199254740993n, 7]);
  });

  it('are all refused for one that is not an id, by its place', () => {
    for (const text of ['user_id', '1.23457E+15', '26,27', '9223372036854775808']) {
      const usersFrom = [fileWith(`1\n${text}\n`)];
      assert.throws(() => readUserIds({ usersFrom }), { exitCode: 2, message: /^Line 2 of .*ids is not a user id/ });
    }
    assert.throws(() => readUserIds({ user: [''] }), /is not a user id/);
    assert.throws(() => readUserIds({ usersFrom: [fileWith('\n')] }), /There is no user to erase/);
  });
});
