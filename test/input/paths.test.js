// What the paths of --field, --column and --omit-field reach, and what `extra` then holds.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { OmittedFields, Path } from '#src/input/fields/paths.js';
import { jsonAsWritten, parseText } from '#src/input/json/parse.js';
import { scan, sql } from '../support/duckdb.js';
import { toJson } from '../support/files.js';
import { filesThatMention, startNights } from '../support/history.js';
import { ON_DISK } from '../support/places.js';
import { DAY_MS, NOON, play, plays, song } from '../support/records.js';
import { readBytes } from './reading.js';

const LARGE_ID = 2n ** 60n + 1n;
const LOG = 'log_data/a.json';
const column = (rows, name) => rows.map((row) => row[name]);
const withMembers = (record, members) => `${toJson(record).slice(0, -1)},${members}}\n`;
const start = (log, flags) => startNights(ON_DISK, { [LOG]: log, 'song_data/s.json': [song()] }, flags);

function removed(setting, text) {
  const record = new OmittedFields(setting).removeFrom(parseText(text));
  return jsonAsWritten(record, [], record.value);
}

describe('a path', () => {
  const SECRET = 'secret';
  const name = fc.constantFrom('a', 'b', 'a.b', 'B_', '0', '', 'length', '__proto__');
  /** A value that has the secret somewhere, and the names that lead there. */
  const { nested } = fc.letrec((tie) => ({
    nested: fc.oneof(
      { maxDepth: 6 },
      fc.constant({ json: `"${SECRET}"`, names: [] }),
      fc.tuple(name, tie('nested')).map(([key, { json, names }]) => ({
        json: `{"other":1.10,"${key}":${json}}`,
        names: [key, ...names],
      })),
      tie('nested').map(({ json, names }) => ({ json: `[1.10,${json}]`, names: ['1', ...names] })),
      tie('nested').map(({ json, names }) => ({ json: names.length > 0 ? JSON.stringify(json) : json, names })),
    ),
  }));

  it('removes whatever it reads and nothing else, through any keys, lists and text', () =>
    fc.assert(
      fc.property(nested, ({ json, names }) => {
        const text = `{"top":${json}}`;
        const path = ['top', ...names].join('.');
        assert.equal(new Path(path).find(parseText(text)).value, SECRET);
        const left = removed(path, text);
        assert.doesNotMatch(left, /secret/);
        assert.equal(left.split('1.10').length, text.split('1.10').length);
        assert.equal(removed(path, left), left);
      }),
    ));

  for (const [path, before, after] of [
    ['hops.ip', '{"hops":[{"IP":1,"n":2},"{\\"ip\\":3}",4]}', '{"hops":[{"n":2},"{}",4]}'],
    ['tags.0', '{"tags":["a","b"]}', '{"tags":[null,"b"]}'],
    ['a.b.c', '{"a.b":{"c":1},"a":{"b.c":2,"b":{"c":3,"d":4}}}', '{"a.b":{},"a":{"b":{"d":4}}}'],
    ['p.ip', '{"p":"{\\"ip\\":\\"203.0","q":1}', '{"q":1}'],
    ['p.ip', '{"p":"{ \\"n\\": 1 }"}', '{"p":"{ \\"n\\": 1 }"}'],
    ['p.ip', '{"p":"a trip"}', '{"p":"a trip"}'],
  ])
    it(`${path} leaves ${after} of ${before}`, () => assert.equal(removed(path, before), after));

  it('finds no property of a list or a text', () => {
    for (const path of ['tags.length', 'tags.01', 'word.0', 'constructor'])
      assert.equal(new Path(path).find(parseText('{"tags":[1,2],"word":"ab"}')), undefined);
  });

  it('gives --field an exact number from JSON that is held as text twice', async () => {
    const body = toJson({ users: [toJson({ 'user.id': LARGE_ID })] });
    const flags = { 'read.fields': 'userId=request.users.0.user.id' };
    const { rows } = await readBytes('a.json', toJson(play({ userId: undefined, request: body })), { flags });
    assert.deepEqual(column(rows, 'user_id'), [LARGE_ID]);
  });

  it('leads --records-at through a list and into text', async () => {
    for (const [path, outer] of [
      ['pages.0.items', { pages: [{ items: plays(2) }] }],
      ['data.items', { data: toJson({ items: plays(2) }) }],
      ['data', { data: toJson(plays(2)) }],
    ])
      assert.equal((await readBytes('a.json', toJson(outer), { flags: { 'read.recordsAt': path } })).rows.length, 2);
  });

  it('may not omit the list in which the user is named', async () => {
    const flags = { 'read.fields': 'userId=users.0.id', 'read.omitFields': 'users.id' };
    await assert.rejects(readBytes('a.json', '', { flags }), { exitCode: 2, message: /takes userId from it/ });
  });

  it('fills columns, omits and erases once the log has expired', async () => {
    const fields = (user) => ({
      userId: undefined,
      attributes: { 'service.name': 'player' },
      subtitles: [{ name: 'Oak' }],
      properties: toJson({ ip: '203.0.113.9', user, n: LARGE_ID }),
    });
    const log = [play(fields(7)), play({ ...fields(8), ts: NOON + 1 }), play({ ...fields(7), ts: 'never' })];
    const nights = await start(log, { events: true, 'read.fields': 'userId=properties.user' });
    const suggested = column((await nights.run()).newKeys, 'column');
    await nights.remove(LOG);
    await nights.write({ 'log_data/b.json': [{ page: 'Home', ts: NOON }] });
    const columns = [...suggested, 'songplays.first:string=subtitles.0.name', 'songplays.n:int64=properties.n'];
    const { findings } = await nights.run({ columns, 'read.omitFields': 'properties.ip' });
    assert.deepEqual(findings.byKind, {});
    await nights.erase([8]);
    const [row, ...others] = (await nights.tables()).songplays;
    assert.deepEqual(
      [others, row.user_id, row.attributes_service_name, row.subtitles, row.first, row.n, row.properties],
      [[], 7, 'player', '[{"name":"Oak"}]', 'Oak', LARGE_ID, `{"user":7,"n":${LARGE_ID}}`],
    );
    assert.deepEqual(await filesThatMention(nights.job.output, /203\.0\.113|user\W+8/), []);
  });
});

describe('a path that no record has', () => {
  const causesIn = ({ findings }) => findings.first.map(({ file, cause }) => `${file}: ${cause}`);
  const LOG_WITH_FIELDS = [play({ context: { ip: '203.0.113.9' }, properties: '{"tags":[{"name":"a"}]}' })];

  it('is a finding that names the nearest key, until a record has it', async () => {
    const nights = await start(LOG_WITH_FIELDS);
    const flags = {
      'read.fields': 'userAgent=useragnet',
      'read.omitFields': 'ip',
      columns: 'songplays.tag:string=properties.tags.name',
    };
    const expected = [
      '--column properties.tags.name: no record has had this path; the nearest key is "properties.tags.0.name"',
      '--field useragnet: no record has had this path; the nearest key is "userAgent"',
      '--omit-field ip: no record has had this path; the nearest key is "context.ip"',
    ];
    await assert.rejects(nights.run({ ...flags, strict: true }), { exitCode: 3, message: /nearest key/ });
    // The refused run has stored the rows, so this one parses nothing.
    assert.deepEqual(causesIn(await nights.run(flags)), expected);
    await nights.write({ 'log_data/b.json': [play({ ts: NOON + DAY_MS, ip: 1 })] });
    assert.deepEqual(causesIn(await nights.run({ unset: 'field' })), [expected[0]]);
  });

  it('is not one that the lake has seen before, however rare @long', async () => {
    const nights = await start(LOG_WITH_FIELDS, { 'read.omitFields': 'context.ip' });
    await nights.run({ strict: true });
    await nights.run({ strict: true });
    await nights.remove(LOG);
    await nights.write({ 'log_data/b.json': [play({ ts: NOON + DAY_MS })] });
    const columns = 'songplays.tag:string=properties.tags.0.name';
    assert.deepEqual(causesIn(await nights.run({ columns, strict: true })), []);
    assert.deepEqual(causesIn(await nights.run({ full: true, strict: true })), []);
  });
});

describe('extra', () => {
  it('is JSON that DuckDB takes, while the stored record keeps half a surrogate pair', async () => {
    const deep = `${'['.repeat(63)}${']'.repeat(63)}`;
    const [digits, key] = ['9'.repeat(1000), 'k'.repeat(16_000)];
    const members = [
      '"search":"cut\\ud83d","whole":"\\ud83d\\ude00","path":"C:\\\\ud83d"',
      '"k\\udc00":{"\\ud83d":["\\ude00\\ud83d"]}',
      `"huge":1e999,"nul":"\\u0000","twice":1,"twice":2,"deep":${deep}`,
      `"n":[${digits},${digits}9],"${key}kk":{"${key}k":"${key}k"}`,
    ];
    const log = members.map((text, index) => withMembers(play({ ts: NOON + index }), text)).join('');
    const nights = await start(log, { events: true, columns: 'events.list:string=deep' });
    const expected = [
      '{"path":"C:\\\\ud83d","search":"cut\ufffd","whole":"😀"}',
      '{"k\ufffd":{"\ufffd":["\ufffd\ufffd"]}}',
      `{"deep":${deep},"huge":1e999,"nul":"\\u0000","twice":2}`,
      `{"${key}":{"${key}":"${key}k"},"n":[${digits},"${digits}9"]}`,
    ].map((extra) => ({ extra, valid: true }));
    const read = () =>
      sql(`SELECT extra, json_valid(extra) AS valid FROM ${scan(nights.job.output, 'events')} ORDER BY event_time`);
    await nights.run();
    assert.deepEqual(await read(), expected);
    await nights.remove(LOG);
    await nights.run({ columns: 'events.other:string=huge' });
    assert.deepEqual(await read(), expected);
    assert.match((await filesThatMention(nights.job.output, /cut\\+ud83d/)).join(), /\.rows/);
  });
});

describe('a record of very many keys', () => {
  /** How many characters all searches of long texts pass over, and how many are parsed, as a measure of time. */
  async function workOf(keys) {
    const members = Array.from({ length: keys }, (_, index) => `"k${index}":${index}`).join();
    const log = withMembers(play(), members) + withMembers({ page: 'Home', ts: NOON }, `"inner":{${members}}`);
    const nights = await start(log, { events: true });
    const [{ indexOf, includes }, { parse }] = [String.prototype, JSON];
    let chars = 0;
    const counted = (search) =>
      function (...args) {
        chars += this.length;
        return search.apply(this, args);
      };
    Object.assign(String.prototype, { indexOf: counted(indexOf), includes: counted(includes) });
    JSON.parse = (text, reviver) => ((chars += String(text).length), parse(text, reviver));
    try {
      await nights.run();
    } finally {
      Object.assign(String.prototype, { indexOf, includes });
      JSON.parse = parse;
    }
    const extras = column((await nights.tables()).events, 'extra');
    assert.ok(extras.length === 2 && extras.every((extra) => extra.includes(`"k${keys - 1}":${keys - 1}`)));
    return chars;
  }

  it('costs work in proportion to its size @long', async () => {
    const [small, large] = [await workOf(2000), await workOf(20_000)];
    assert.ok(large > 2 * small && large < 20 * small, `${small} and ${large}`);
  });
});
