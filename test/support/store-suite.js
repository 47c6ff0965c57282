import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import pMap from 'p-map';
import { listAll, readWhole } from '#src/store/store.js';

const bytes = (text) => Buffer.from(text);
const keysIn = async (store, folder = '') => (await listAll(store, folder)).map(({ key }) => key);

/** What every Store must do. */
export function storeSuite(newStore) {
  let store;
  beforeEach(async () => {
    store = await newStore();
    await store.checkWritable();
  });

  it('gives back what was put, whole or by range', async () => {
    await store.put('a/b', bytes('old'));
    await store.put('a/b', bytes('0123456789'));
    const ranges = [undefined, { start: 2, end: 5 }, { start: 8, end: 20 }, { start: 12, end: 20 }];
    assert.deepEqual((await pMap(ranges, (range) => store.get('a/b', range))).map(String), [
      '0123456789',
      '234',
      '89',
      '',
    ]);
    assert.equal((await store.stat('a/b')).size, 10);
  });

  it('finds nothing where there is nothing', async () => {
    assert.deepEqual(
      [await store.get('none'), await store.stat('none'), await keysIn(store, 'none')],
      [undefined, undefined, []],
    );
    await store.remove(['none', 'no/such/key']);
  });

  it('lists a folder, and not its namesakes', async () => {
    for (const key of ['songs/a', 'songs/deep/b', 'songs2/c', 'top']) await store.putFresh(key, bytes(key));
    assert.deepEqual(await keysIn(store, 'songs'), ['songs/a', 'songs/deep/b']);
    assert.deepEqual((await store.topLevel()).filter((name) => name !== '_sparkify').sort(), [
      'songs',
      'songs2',
      'top',
    ]);
  });

  it('keeps awkward names through listing, moving and removing', async () => {
    const names = ['a b', 'a+b', 'a%2Fb', 'é😀', 'a&b<c>', 'x=y#z', "it's"].sort();
    for (const name of names) await store.put(`from/${name}`, bytes(name));
    await store.move([...names, 'absent'].map((name) => ({ from: `from/${name}`, to: `to/${name}/file` })));
    const moved = await keysIn(store, 'to');
    assert.deepEqual((await pMap(moved, async (key) => String(await store.get(key)))).sort(), names);
    await store.remove(moved);
    assert.deepEqual(await keysIn(store), []);
  });

  it('counts a move without a source as done only when its target is there', async () => {
    await store.put('from/new', bytes('new'));
    await store.put('to/done', bytes('done'));
    const moves = ['new', 'done', 'lost'].map((name) => ({ from: `from/${name}`, to: `to/${name}` }));
    assert.deepEqual(await store.move(moves), [{ from: 'from/lost', to: 'to/lost' }]);
    assert.deepEqual(await keysIn(store), ['to/done', 'to/new']);
  });

  it('moves a file onto another, and does not take the old target for a move that was made', async () => {
    for (const key of ['from/new', 'to/new', 'to/lost']) await store.put(key, bytes(key));
    const moves = ['new', 'lost'].map((name) => ({ from: `from/${name}`, to: `to/${name}`, overwrites: true }));
    assert.deepEqual(await store.move(moves), [{ from: 'from/lost', to: 'to/lost' }]);
    assert.equal(String(await store.get('to/new')), 'from/new');
  });

  it('lists and removes over 1,000 keys', async () => {
    // The first page ends inside one folder, and servers differ on where its namesakes come.
    const deep = Array.from({ length: 1050 }, (_, index) => `many/a/${1000 + index}`);
    const keys = [
      ...deep,
      ...['a0', 'a~/x', 'a😀/x', 'b-c/x', 'b/x', 'b/y/z', 'c'].map((name) => `many/${name}`),
    ].sort();
    await pMap(keys, (key) => store.putFresh(key, bytes('x')), { concurrency: 16 });
    assert.deepEqual(await keysIn(store, 'many'), keys);
    await store.remove(keys);
    assert.deepEqual(await keysIn(store, 'many'), []);
  });

  it('stores and streams an object of several parts', async () => {
    const body = randomBytes(20 * 2 ** 20);
    await store.put('large', body);
    const [object] = await listAll(store, '');
    assert.ok(body.equals(await readWhole(store.read(object))));
    assert.ok(body.subarray(9e6, 1e7).equals(await readWhole(store.read(object, { start: 9e6, end: 1e7 }))));
  });

  it('lets exactly one of many racing writers create a key', async () => {
    // The races run side by side, as SeaweedFS makes the losers of each wait for seconds.
    await pMap([1, 2, 3, 4, 5, 6, 7, 8], async (race) => {
      const outcomes = await pMap([0, 1, 2, 3, 4], (writer) => store.create(`race/${race}`, bytes(`writer ${writer}`)));
      assert.equal(outcomes.filter(Boolean).length, 1);
      assert.equal(String(await store.get(`race/${race}`)), `writer ${outcomes.indexOf(true)}`);
    });
  });

  it('refuses to read an object that changed or vanished since it was listed', async () => {
    await store.put('file', bytes('before'));
    const listed = await store.stat('file');
    await store.put('file', bytes('BEFORE'));
    await assert.rejects(readWhole(store.read(listed)), { exitCode: 1, message: /file changed or vanished/ });
    await store.remove(['file']);
    await assert.rejects(readWhole(store.read(listed)), /changed or vanished/);
  });
}
