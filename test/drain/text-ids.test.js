import assert from 'node:assert/strict';
import { join } from 'node:path';
import fc from 'fast-check';
import { fromIdCell, toIdCell } from '#src/drain/csv/ids.js';
import { eraseFromDrain } from '#src/drain/erase.js';
import { drainContext, drainJob, lines, message, messages, readCsv, readRaw, readRejects } from '../support/drained.js';
import { readLake } from '../support/duckdb.js';
import { tempFolder, writeFiles } from '../support/files.js';
import { unpacked } from '../support/formats.js';
import { filesThatMention } from '../support/history.js';
import { runJob } from '../support/pipeline.js';
import { assertRefused, sparkify, sparkifyJson, sparkifyOk } from '../support/process.js';
import { song } from '../support/records.js';

const TOPIC = 'listen_events';
const UUID = '3f2b8c1e-77aa-4c0d-9e15-5b6a1d2c9f40';
const AS_TEXT = { flags: { idType: 'string' } };
const of = (...ids) => ids.map((userId) => message({ userId }));

describe('a drain with text ids', () => {
  let places, sent;
  const locations = () => ['--raw', places.raw, '--clean', places.clean];
  const idsInClean = async () => (await readCsv(places.clean, TOPIC)).map((row) => row.user_id);
  const erase = (ids, mode = 'now') => eraseFromDrain(drainContext(places), { ids, mode });
  const drain = (values, options) => {
    sent.push(...values);
    writeFiles({ [TOPIC]: lines(sent) }, places.from);
    return drainJob(places, options);
  };
  beforeEach(() => {
    places = { from: tempFolder(), raw: tempFolder(), clean: tempFolder() };
    sent = [];
  });

  it('chooses text by its first messages, keeps the ids exactly, and remembers the type', async () => {
    await drain([]);
    const first = await drain([...of('007', UUID, 'Zoë, "Z"'), message({ userId: '', sessionId: 's-1' })]);
    await drain([...of(7, '7.0'), message().replace('730', '9007199254740993')]);
    assert.deepEqual(await idsInClean(), ['007', UUID, 'Zoë, "Z"', 'N/A', '7', '7.0', '9007199254740993']);
    assert.deepEqual([first.warnings, readRejects(places.raw)], [[], []]);
  });

  it('chooses text for session ids alone', async () => {
    await drain([message({ sessionId: UUID })]);
    assert.deepEqual(await readCsv(places.clean, TOPIC, 'user_id, session_id'), [{ user_id: '730', session_id: UUID }]);
  });

  it('cleans each message once, whether it came before or after the type was chosen', async () => {
    const ids = Array.from({ length: 2500 }, (_, index) => `u${index}`);
    const { topics } = await drain(of(...ids));
    assert.deepEqual(topics[TOPIC], { messages: 2500, clean: 2500, rejected: 0 });
    assert.deepEqual(await idsInClean(), ids);
  });

  it('warns of even one text id among numbers, which a rebuild then adds', async () => {
    const { warnings } = await drain([...messages(999), ...of(UUID)]);
    assert.match(warnings.join(), /^Clean's user and session ids are numbers.*drain --rebuild --id-type string\.$/);
    assert.match(readRejects(places.raw)[0].detail, /--id-type string/);

    const toText = [...locations(), '--id-type', 'string'];
    await assertRefused(['drain', '--from', places.from, ...toText], 2, /run drain --rebuild --id-type string/);
    assert.deepEqual((await sparkifyJson(['drain', '--rebuild', ...toText])).warnings, []);
    await drainJob(places, { isRebuild: true });
    await drain(of('007'));
    assert.deepEqual((await idsInClean()).slice(-3), ['730', UUID, '007']);
    assert.deepEqual(readRejects(places.raw), []);
  });

  it('has numbers where an earlier release drained', async () => {
    const { raw, clean } = await unpacked('format-2.tar.gz');
    places = { from: tempFolder(), raw, clean };
    await erase([1]);
    assert.deepEqual((await drain(of(UUID))).rejects.byReason, { bad_value: 1 });
  });

  for (const guardFormulas of [true, false]) {
    it(`erases just the id that is given, with guardFormulas ${guardFormulas}`, async () => {
      const ids = ['7', '007', '-404', 'N/A', "'N/A", '=f(1)', "'=f(1)", '-a_B', '+4915', 'user_id', 'a\r\n"b",'];
      await drain(of(...ids, undefined), { flags: { 'drain.guardFormulas': guardFormulas } });
      const formula = guardFormulas ? "'=f(1)" : '=f(1)';
      const cells = ['7', '007', '-404', "'N/A", "''N/A", formula, "''=f(1)", ...ids.slice(-4), 'N/A'];
      for (const [index, id] of ids.entries()) {
        assert.deepEqual(await idsInClean(), cells.slice(index));
        for (const mode of ['dryRun', 'now'])
          assert.deepEqual((await erase([id], mode)).found.removed, { raw: 1, clean: 1, rejects: 0 }, id);
      }
      assert.deepEqual(await idsInClean(), ['N/A']);
    });
  }

  it('gives each id a cell from which it can be read back', () => {
    const id = fc.string({ unit: fc.constantFrom("'", '=', '-', '(', ' ', '\t', 'a', 'N/A'), minLength: 1 });
    fc.assert(fc.property(id, fc.boolean(), (id, guards) => fromIdCell(toIdCell(id, guards)) === id));
  });

  for (const id of [UUID, 'Zoë-1', 'Юля/1.x', 'a"b\\1']) {
    it(`erases ${id} from messages of every form, and keeps them out`, async () => {
      const hers = (changes) => message({ userId: id, firstName: 'Hildegard', ...changes });
      const escaped = hers().replace(/[^ -~]|\//g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, 0)}`);
      const wrapped = (text) => JSON.stringify({ payload: text });
      const forms = [hers(), escaped, hers({ status: 1, lon: 'x' }), hers().slice(0, -5), `{"payload":${hers()}}`];
      forms.push(wrapped(hers()), wrapped(wrapped(escaped)));
      const others = [...of('a', `${id}2`), wrapped(message({ userId: `${id}"` }))];
      await drain([...others, ...forms], AS_TEXT);
      await sparkifyOk(['erase', ...locations(), '--user', id, '--later']);
      assert.equal((await drain(forms)).topics[TOPIC].erased, forms.length);
      for (const folder of [places.raw, places.clean])
        assert.deepEqual(await filesThatMention(folder, /Hildegard/), []);
      assert.deepEqual(
        (await readRaw(places.raw, TOPIC)).map(({ value }) => String(value)),
        others,
      );
    });
  }

  it('erases a text id from a drain of numbers, and keeps both kinds of user out of a rebuild', async () => {
    await drain(of(1, 2, '007', UUID));
    const { drain: result } = await sparkifyJson(['erase', ...locations(), '--user', UUID, '--user', 7]);
    assert.deepEqual(result.found.removed, { raw: 2, clean: 1, rejects: 1 });
    await drainJob(places, { isRebuild: true, ...AS_TEXT });
    await drain(of(7, '007', UUID, 'u3'));
    assert.deepEqual(await idsInClean(), ['1', '2', 'u3']);
    assert.match((await sparkify(['erase', ...locations(), '--user', 'nobody'])).stderr, /None was found/);
  });

  it('gives a lake with text ids from its raw files', async () => {
    await drain(of(UUID, 'u1', 'u2', '007', 7));
    const job = { songs: writeFiles({ 's.json': [song()] }), logs: join(places.raw, TOPIC), output: tempFolder() };
    await runJob(job);
    const { users } = await readLake(job.output);
    assert.deepEqual(users.map((user) => user.user_id).sort(), ['007', UUID, '7', 'u1', 'u2']);
  });
});
