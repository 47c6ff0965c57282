import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { S3Lister } from '#src/store/s3/listing.js';

const LETTERS = [...'ABCDEFGHIJKLMNOPQRSTUVWXYZ'];

/** Lists a server that holds `keys` in that order. `onRequest` may throw. */
async function list(keys, { pageSize = 1000, onRequest } = {}) {
  const result = { keys: [], requests: 0, mostAtOnce: 0 };
  let inFlight = 0;
  const listing = new S3Lister('data/', async (request) => {
    result.requests++;
    result.mostAtOnce = Math.max(result.mostAtOnce, ++inFlight);
    await nextTurn();
    inFlight--;
    onRequest?.(request);
    const { token = 0, probeAfter } = request;
    const start = probeAfter ? keys.findIndex((key) => key > probeAfter) : Number(token);
    if (start < 0) return { objects: [] };
    const end = start + (probeAfter ? 1 : pageSize);
    return {
      objects: keys.slice(start, end).map((key) => ({ key })),
      token: end < keys.length ? String(end) : undefined,
    };
  });
  for await (const { key } of listing.objects()) result.keys.push(key);
  return result;
}

function catalogue(firsts, seconds, perFolder) {
  const folders = firsts.flatMap((a) => seconds.flatMap((b) => LETTERS.map((c) => `data/${a}/${b}/${c}`)));
  return folders.flatMap((folder) => Array.from({ length: perFolder }, (_, index) => `${folder}/TR${1000 + index}`));
}

describe('a listing of S3', () => {
  const songs = catalogue(['A'], ['A', 'B', 'C'], 191);

  it('has each key once, whatever order the server keeps', () => {
    const key = fc
      .string({ unit: fc.constantFrom('a', 'b', '/', '-', '😀'), maxLength: 6 })
      .map((name) => `data/${name}`);
    const keys = fc.uniqueArray(key, { maxLength: 120, size: 'max' });
    const property = fc.asyncProperty(
      keys,
      fc.boolean(),
      fc.integer({ min: 1, max: 9 }),
      async (keys, isSorted, pageSize) => {
        const held = isSorted ? keys.toSorted() : keys;
        assert.deepEqual((await list(held, { pageSize })).keys, held);
      },
    );
    return fc.assert(property, { numRuns: 300 });
  });

  it('is one request when it is small', async () => assert.equal((await list(songs.slice(0, 1000))).requests, 1));

  it('takes 15,000 songs in three lanes, for five more requests', async () => {
    const { keys, requests, mostAtOnce } = await list(songs);
    assert.deepEqual(keys, songs);
    assert.ok(requests <= 15 + 5, `${requests} requests`);
    assert.equal(mostAtOnce, 3);
  });

  it('takes more lanes for a large catalogue, for at most a third more requests', async () => {
    const large = catalogue(LETTERS, LETTERS, 6);
    const { keys, requests, mostAtOnce } = await list(large, { pageSize: 100 });
    assert.deepEqual(keys, large);
    assert.ok(requests <= (large.length / 100) * (4 / 3), `${requests} requests`);
    assert.ok(mostAtOnce >= 8, `${mostAtOnce} at once`);
  });

  it('goes on in one lane where the server cannot start after a key', async () => {
    const onRequest = ({ probeAfter }) => assert.ok(!probeAfter);
    assert.deepEqual((await list(songs, { onRequest })).keys, songs);
  });

  it('fails when a lane ahead does', async () => {
    const onRequest = ({ token }) => assert.ok(!(token > 12_000), 'the server broke off');
    await assert.rejects(list(songs, { onRequest }), /broke off/);
  });
});
