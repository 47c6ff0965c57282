import assert from 'node:assert/strict';
import { gunzipSync, gzipSync } from 'node:zlib';
import { gunzipJson, gzipJson } from '#src/commits/long-json.js';

describe('a long commit', () => {
  const contentOf = (length) => ({ number: 7, parts: Array.from({ length }, (_, n) => ({ n, text: 'a\n\u2028,' })) });

  it('reads back, and is JSON to any reader', async () => {
    for (const content of [0, 1000, 1001, 3000].map(contentOf)) {
      assert.deepEqual(await gunzipJson(gzipJson(content)), content);
      assert.deepEqual(JSON.parse(gunzipSync(gzipJson(content))), content);
    }
  });

  it('is refused when it is cut short, even between two lines', async () => {
    const bytes = gzipJson(contentOf(3000));
    for (const cut of [1, gzipSync(']}', { level: 1 }).length, bytes.length >> 1])
      await assert.rejects(gunzipJson(bytes.subarray(0, -cut)));
  });
});
