import assert from 'node:assert/strict';
import { join } from 'node:path';
import { readGivenIds } from '#src/cli/erase.js';
import { toUserIds } from '#src/ledger/erased-users.js';
import { drainJob, lines, message, readCsv } from '../support/drained.js';
import { filesIn, tempFolder, writeFiles } from '../support/files.js';
import { filesThatMention } from '../support/history.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkifyJson, sparkifyOk } from '../support/process.js';
import { play, plays, song } from '../support/records.js';

const UUID = '3f2b8c1e-77aa-4c0d-9e15-5b6a1d2c9f40';
const fileWith = (content) => join(writeFiles({ ids: content }), 'ids');
const idsFor = (idType, flags) =>
  toUserIds(
    readGivenIds(flags).map(({ text }) => text),
    idType,
  );

async function lakeWith(events, flags) {
  const output = tempFolder();
  await runJob({ input: writeFiles({ 'song_data/s.json': [song()], 'log_data/e.json': events }), output, ...flags });
  return output;
}

describe('the users to erase', () => {
  it('come from flags and from files as Windows saves them, each once, with all 64 bits', () => {
    const usersFrom = [
      fileWith('\ufeff26\r\n\r\n 9007199254740993 \r\n'),
      fileWith(Buffer.from('\ufeff7\r\n', 'utf16le')),
    ];
    assert.deepEqual(idsFor('int64', { user: ['26', '026', ' 26'], usersFrom }), [26, 9007199254740993n, 7]);
  });

  it('are exact where ids are text, but for the white space around a line', () => {
    const flags = { user: ['7', '007', ' 7'], usersFrom: [fileWith(' a,b \r\n\r\n7\n')] };
    assert.deepEqual(idsFor('string', flags), ['7', '007', ' 7', 'a,b']);
  });

  it('cannot be blank or none', () => {
    assert.throws(() => readGivenIds({ user: ['1', ' '] }), { exitCode: 2, message: /--user is empty/ });
    assert.throws(() => readGivenIds({ usersFrom: [fileWith('\n')] }), /There is no user to erase/);
  });
});

describe('sparkify-etl erase, where ids are numbers', () => {
  const TEXT_EVENTS = [play({ userId: UUID, lastName: 'Gone' }), play({ userId: 'alice', lastName: 'Word' })];
  const lakeWithTextRejects = () =>
    lakeWith([...plays(3), ...TEXT_EVENTS], { 'checks.accept': ['id_type', 'rejects'] });

  it('refuses all the ids for one that is a header, a list or a spreadsheet number, and says where it is', async () => {
    const lake = await lakeWithTextRejects();
    const before = filesIn(lake);
    for (const text of ['user_id', '1.23457E+15', '1.23457E+25', '26,80', '26;u1', '26-80', '9223372036854775808']) {
      const args = ['erase', '--lake', lake, '--users-from', fileWith(`39\n${text}\n`)];
      await assertRefused(args, 2, /Line 2 of .*ids is not a user id.*--id-type string.*Nothing was changed/);
    }
    const withFlag = ['erase', '--lake', lake, '--user', '1.23457E+15', '--id-type', 'string'];
    await assertRefused(withFlag, 2, /reads as a number/);
    assert.deepEqual(filesIn(lake), before);
  });

  it('takes a clear text id if some were rejected, and any with --id-type string, which converts nothing', async () => {
    const lake = await lakeWithTextRejects();
    const erase = (...more) => ['erase', '--lake', lake, ...more];
    assert.equal((await sparkifyJson(erase('--user', UUID, '--dry-run'))).lake.storedEvents, 1);
    assert.match(await sparkifyOk(erase('--user', UUID)), /stored copy \(1 event\).* brings them back\.\n/);
    await assertRefused(erase('--user', 'alice'), 2, /add --id-type string/);
    const { users, lake: result } = await sparkifyJson(
      erase('--user', 'alice', '--user', '039', '--id-type', 'string'),
    );
    assert.deepEqual([users, result.storedEvents, result.removed.songplays], [2, 4, 3]);
    assert.deepEqual(await filesThatMention(lake, /Gone|Word|alice|3f2b8c1e/), []);
    assert.match(await sparkifyOk(['query', '--lake', lake, 'DESCRIBE users']), /user_id\s+BIGINT/);
  });

  it("erases nothing from a drain when the lake refuses an id, and then reads it by each one's type", async () => {
    const places = { raw: tempFolder(), clean: tempFolder() };
    const from = writeFiles({ listen_events: lines(['7', '007', UUID].map((userId) => message({ userId }))) });
    await drainJob({ ...places, from }, { flags: { idType: 'string' } });
    const lake = await lakeWith([play({ userId: 7 }), ...plays(1)]);
    const args = ['erase', '--lake', lake, '--raw', places.raw, '--clean', places.clean, '--user', '007'];
    const idsInClean = async () => (await readCsv(places.clean, 'listen_events')).map((row) => row.user_id);
    await assertRefused([...args, '--user', UUID], 2, /is not a user id of .* add --id-type string/);
    assert.deepEqual(await idsInClean(), ['7', '007', UUID]);
    assert.equal((await sparkifyJson(args)).lake.removed.songplays, 1);
    assert.deepEqual(await idsInClean(), ['7', UUID]);
  });
});
