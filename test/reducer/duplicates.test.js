import assert from 'node:assert/strict';
import { listAll } from '#src/store/store.js';
import { day, log, newLake, refusedBy, visit } from '../defaults/scenes.js';
import { readTable } from '../support/duckdb.js';
import { NOON, play } from '../support/records.js';

const NO_PLACE = { itemInSession: undefined };
const EVENTS = { events: true };
const each = (field, values, record) => values.map((value) => ({ ...record, [field]: value }));
const rowsIn = async (lake, table) => (await readTable(lake.job.output, table)).length;

async function loseStoredRows(lake, ...logs) {
  await lake.remove(...logs);
  await lake.night();
  await lake.removeFromLake('_sparkify/rows');
  await lake.repair();
}

describe('duplicates', () => {
  const unplaced = play(NO_PLACE);
  // The name of a case, its records, and how many events they are.
  const CASES = [
    ['another field', each('trackId', ['a', 'b', 'c'], visit({ ...NO_PLACE, page: 'Add to Playlist' })), 3],
    ['another status', each('status', [404, 500], visit({ ...NO_PLACE, page: 'Error' })), 2],
    ['guests', each('anonymousId', ['a', 'b', 'c'], visit({ userId: '', sessionId: null })), 3],
    ['another name', each('firstName', ['Ada', 'Bo'], play({ ...NO_PLACE, userId: '' })), 2],
    ['a nested field', each('properties', [{ msPlayed: 1 }, { msPlayed: 2 }], unplaced), 2],
    [
      'the order of a list',
      each(
        'queue',
        [
          [1, 2],
          [2, 1],
        ],
        unplaced,
      ),
      2,
    ],
    ['eventId', each('eventId', ['a', 'b', 'a'], play()), 2],
    ['messageId', each('messageId', ['a', 'b'], play()), 2],
    ['another spelling of the id', [play({ event_id: 7 }), play({ eventId: '7' }), play({ EventID: 8 })], 2],
    ['a copy without the id', each('eventId', ['a', 'b', undefined], play()), 2],
    ['a place in a session', each('experiment', ['a', 'b'], play()), 1],
    ['one id, and another field', each('trackId', ['a', 'b'], { ...unplaced, eventId: 'a' }), 2],
    ['delivery fields', each('received_at', [1, 2], { ...unplaced, trackId: 'a', sentAt: 'now' }), 1],
    ['only a delivery field', each('receivedAt', [1, undefined], unplaced), 1],
    [
      'the order of keys',
      each(
        'context',
        [
          { a: 1, b: 2 },
          { b: 2, a: 1 },
        ],
        unplaced,
      ),
      1,
    ],
    ['null and absent', each('context', [{ a: null }, {}, null, undefined], unplaced), 1],
    ['garbled and clean text', each('search', ['Björk', 'BjÃ¶rk'], unplaced), 1],
  ];

  it('are merged only on proof, in both tables, and are all counted', async () => {
    const records = CASES.flatMap(([, some], index) => some.map((one) => ({ ...one, ts: NOON + index * 60_000 })));
    const lake = await newLake({
      [log('a')]: records.filter((_, at) => at % 2),
      [log('b')]: records.filter((_, at) => at % 2 === 0),
    });
    const report = await lake.run(EVENTS);
    const { events, songplays } = await lake.tables();
    const countsIn = (times) =>
      CASES.map(([name], index) => [name, times.filter((ms) => ms === NOON + index * 60_000).length]);
    assert.deepEqual(
      countsIn(events.map((row) => row.event_time)),
      CASES.map(([name, , count]) => [name, count]),
    );
    assert.deepEqual(
      countsIn(songplays.map((row) => row.start_time)),
      CASES.map(([name, [{ page }], count]) => [name, page === 'NextSong' ? count : 0]),
    );
    assert.equal(report.records.duplicates, records.length - events.length);
  });

  it('are counted when they are not plays, on the night that they arrive and after it', async () => {
    const lake = await newLake({ [log('a')]: [play(), play(), visit(), visit(), visit()] });
    const expected = { read: 6, used: 2, notPlays: 1, duplicates: 3, rejected: 0, erased: 0, expired: 0, excluded: 0 };
    assert.deepEqual((await lake.run(EVENTS)).records, expected);
    assert.deepEqual((await lake.night()).records, expected);
  });

  it('are told apart by the last digit of a wide id', async () => {
    const line = (id) => JSON.stringify(play({ eventId: 0 })).replace('"eventId":0', `"eventId":${id}`);
    const lake = await newLake({ [log('a')]: ['9007199254740992', '9007199254740993'].map(line).join('\n') });
    assert.equal((await lake.run()).tables.songplays.rows, 2);
  });

  it('do not include plays whose users and tracks are in declared columns, or that differ in their length', async () => {
    const declared = each('uuid', ['u1', 'u2', 'u3'], { ts: NOON + 1000, page: 'NextSong' });
    const skipped = each('msPlayed', [10, 20, 30, 40, 50, 60, 70, 80], play({ ...NO_PLACE, sessionId: undefined }));
    const withIds = each('eventId', [1, 2, 3, 4, 5, 6, 7, 8], play({ ts: NOON + 1234 }));
    const lake = await newLake({ [log('a')]: [...declared, ...skipped, ...withIds] });
    assert.equal((await lake.run({ columns: 'songplays.uuid:string=uuid' })).tables.songplays.rows, 19);
  });

  it('stop a run when they differ in a field that is not known to describe a delivery, until it is', async () => {
    const first = day(0, 20, { ...NO_PLACE, receivedAt: 1, trace: { id: 'a' } });
    const lake = await newLake({ [log('a')]: first });
    await lake.run();
    await lake.remove(log('a'));
    const again = { [log('b')]: first.map((event) => ({ ...event, receivedAt: 2, trace: { id: 'b' } })) };
    assert.match((await refusedBy('near_repeats', lake.night(again))).message, /--delivery-field/);
    await lake.night({}, { 'read.deliveryFields': 'trace.id' });
    assert.equal((await lake.night()).tables.songplays.rows, 20);
    await lake.night({}, { unset: 'read.deliveryFields=receivedAt', 'checks.accept': 'near_repeats' });
    assert.equal(await rowsIn(lake, 'songplays'), 40);
  });

  it('do not include a kept event that only looks like one that a correction removes', async () => {
    const [kept, removed] = each('trackId', ['a', 'b'], play(NO_PLACE));
    const lake = await newLake({ [log('kept')]: [kept], [log('b')]: [...day(0), removed] });
    await lake.run();
    await lake.remove(log('kept'));
    await lake.night();
    assert.equal((await lake.night({ [log('b')]: day(0) })).tables.songplays.rows, 21);
  });

  it('stay apart when a repair takes them from the table, and do not double when some of them come back', async () => {
    const alike = [
      ...each('trackId', ['a', 'b', 'c'], play(NO_PLACE)),
      ...each('eventId', ['a', 'b'], play({ ts: NOON + 1 })),
    ];
    const lake = await newLake({ [log('a')]: alike });
    await lake.run();
    const before = await lake.tables();
    await loseStoredRows(lake, log('a'));
    assert.deepEqual(await lake.tables(), before);
    for (const [name, events] of Object.entries({ one: alike.slice(0, 1), all: alike })) {
      await lake.night({ [log(name)]: events }, { 'checks.accept': 'restored_rows' });
      assert.deepEqual(await lake.tables(), before);
    }
  });
});

describe('events that look alike', () => {
  const PLACED = each('eventId', ['a', 'b'], play());
  const UNPLACED = each('trackId', ['a', 'b'], play(NO_PLACE));

  for (const [field, alike] of Object.entries({ eventId: PLACED, trackId: UNPLACED })) {
    it(`stay apart when their ${field} is omitted, before or after they are stored`, async () => {
      const omit = { 'read.omitFields': field };
      for (const first of [{}, omit]) {
        const lake = await newLake({ [log('a')]: [...alike, alike[0]], [log('again')]: [alike[1]] });
        await lake.run(first);
        await lake.remove(log('a'), log('again'));
        await lake.night({}, omit);
        assert.equal((await lake.night({}, { ...EVENTS, columns: 'events.a:string=auth' })).tables.events.rows, 2);
      }
    });

    it(`each keep their ${field} when a repair restores one of them`, async () => {
      for (const flags of [EVENTS, {}]) {
        const lake = await newLake({ [log('a')]: [alike[0]] });
        await lake.run(flags);
        const firstFiles = (await listAll(await lake.lake(), '_sparkify/rows')).map(({ key }) => key);
        await lake.night({ [log('b')]: [alike[1], alike[1]] });
        await lake.remove(log('a'));
        await lake.night();
        const before = await lake.tables();
        await lake.removeFromLake('_sparkify/rows', (key) => key.endsWith('.rows') && firstFiles.includes(key));
        await lake.repair();
        assert.deepEqual(await lake.tables(), before);
      }
    });

    it(`do not replace a restored one with another ${field}`, async () => {
      const lake = await newLake({ [log('a')]: [alike[0]] });
      await lake.run(EVENTS);
      await loseStoredRows(lake, log('a'));
      await lake.night({ [log('b')]: [alike[1]] }, { 'checks.accept': 'restored_rows' });
      assert.deepEqual((await lake.tables()).events.map(({ extra }) => JSON.parse(extra)[field]).sort(), ['a', 'b']);
    });
  }

  it('are corrected together if only one of them has an id', async () => {
    for (const [kept, present] of [
      [play(), PLACED[0]],
      [PLACED[0], play()],
    ]) {
      const lake = await newLake({ [log('kept')]: [kept], [log('b')]: [present] });
      await lake.run();
      await lake.remove(log('kept'));
      await lake.night();
      await lake.night({ [log('b')]: [{ ...present, song: 'Another' }] });
      assert.deepEqual(
        (await lake.tables()).songplays.map(({ song_title }) => song_title),
        ['Another'],
      );
    }
  });
});

describe('users', () => {
  const at = (minute, userId, changes) => visit({ ts: NOON + minute * 60_000, userId, ...changes });
  const logs = {
    [log('a')]: [
      play({ userId: '1', level: 'paid' }),
      at(1, '1', { level: 'free', plan: 'none' }),
      at(2, '1', { level: null, firstName: 'Later' }),
      at(3, '2', { level: null, firstName: 'Bo' }),
      at(4, '2', { level: null, firstName: 'Bob' }),
    ],
  };
  const levels = async (lake) =>
    (await lake.tables()).users.map(({ user_id, first_name, level }) => [user_id, first_name, level]);

  it('come from their latest event that has a level, or else their latest event, with or without plays', async () => {
    const lake = await newLake(logs);
    await lake.run({ columns: 'users.plan:string=plan' });
    assert.deepEqual(await levels(lake), [
      [1, 'Ada', 'free'],
      [2, 'Bob', null],
    ]);
    assert.equal((await lake.tables()).users[0].plan, 'none');
    await lake.night({
      [log('late')]: [at(0, '2', { level: 'paid', firstName: 'Robert' }), at(9, '1', { level: null })],
    });
    assert.deepEqual(await levels(lake), [
      [1, 'Ada', 'free'],
      [2, 'Robert', 'paid'],
    ]);
  });

  it('keep their rows when a repair has only the tables, which adds no event', async () => {
    const lake = await newLake(logs);
    await lake.run();
    const before = await lake.tables();
    await loseStoredRows(lake, log('a'));
    assert.deepEqual(await lake.tables(), before);
    await lake.night({ [log('b')]: [at(9, '1', { level: 'paid' })] }, EVENTS);
    assert.deepEqual(await levels(lake), [
      [1, 'Ada', 'paid'],
      [2, 'Bob', null],
    ]);
    assert.deepEqual(
      (await lake.tables()).events.map(({ page }) => page),
      ['NextSong', 'Home'],
    );
  });
});

describe('a restored user without plays', () => {
  it('outlasts a second repair, and gives way to any of their own events', async () => {
    const visitor = (minute, level) => visit({ ts: NOON + minute * 60_000, userId: '5', level });
    const lake = await newLake({ [log('a')]: [play(), visitor(1, 'paid'), play({ ts: NOON + 600_000 })] });
    const level = async () => (await lake.tables()).users.find(({ user_id }) => user_id === 5)?.level;
    await lake.run();
    await loseStoredRows(lake, log('a'));
    await lake.night({}, EVENTS);
    await loseStoredRows(lake);
    assert.equal(await level(), 'paid');
    await lake.night({ [log('late')]: [visitor(2, 'free')] }, { 'checks.accept': 'restored_rows' });
    assert.equal(await level(), 'free');
  });
});

describe('time', () => {
  it('tells the first days of a year from its last ones, which are in week 1 of the next', async () => {
    const times = ['2018-01-01', '2018-12-31', '2021-01-03'].map(Date.parse);
    const lake = await newLake({ [log('a')]: each('ts', times, play()) });
    await lake.run();
    assert.deepEqual(
      (await lake.tables()).time.map(({ year, week, week_year }) => [year, week, week_year]),
      [
        [2018, 1, 2018],
        [2018, 1, 2019],
        [2021, 53, 2020],
      ],
    );
  });
});
