import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { agentFor, findProxy } from '#src/store/proxy.js';
import { startForwardProxy } from '../support/forward-proxy.js';

const BUCKET = 'https://lake.s3.us-west-2.amazonaws.com';
const PROXY = 'http://proxy.example:3128/';

describe('the proxy for an address', () => {
  const saved = process.env;
  afterEach(() => void (process.env = saved));

  for (const [variables, address, expected] of [
    [{ HTTPS_PROXY: PROXY }, BUCKET, PROXY],
    [{ https_proxy: PROXY }, BUCKET, PROXY],
    [{ HTTP_PROXY: PROXY }, BUCKET, undefined],
    [{ ALL_PROXY: PROXY }, BUCKET, PROXY],
    [{ HTTPS_PROXY: PROXY, ALL_PROXY: 'socks5://other.example' }, BUCKET, PROXY],
    [{ HTTPS_PROXY: PROXY, NO_PROXY: '.amazonaws.com' }, BUCKET, undefined],
    [{ HTTPS_PROXY: PROXY, NO_PROXY: 'localhost,.s3.us-west-2.amazonaws.com' }, BUCKET, undefined],
    [{ HTTPS_PROXY: PROXY, NO_PROXY: 'aws.com,sts.amazonaws.com' }, BUCKET, PROXY],
    [{ HTTP_PROXY: PROXY, no_proxy: 'minio:9000' }, 'http://minio:9000', undefined],
    [{ HTTP_PROXY: PROXY, NO_PROXY: '[::1]' }, 'http://[::1]:9000', undefined],
    [{ HTTP_PROXY: PROXY, NO_PROXY: 'other' }, 'http://s3.ns.svc.:9000', PROXY],
  ]) {
    it(`is ${expected ?? 'none'} for ${address} under ${JSON.stringify(variables)}`, () => {
      process.env = variables;
      assert.equal(findProxy(address)?.href, expected);
    });
  }

  it('is refused, and not quoted, when it is of another kind', () => {
    process.env = { HTTPS_PROXY: 'socks5://user:hush@proxy.example' };
    assert.throws(() => findProxy(BUCKET), { exitCode: 2, message: /^(?!.*hush)HTTPS_PROXY.* must be http:/ });
  });

  it('is reached over one connection for many requests, as is a server that is exempt', async () => {
    const server = http.createServer((_, response) => response.end('ok'));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const address = `http://127.0.0.1:${server.address().port}`;
    const proxy = await startForwardProxy();
    try {
      for (const exempt of ['', '127.0.0.1']) {
        process.env = { HTTP_PROXY: `http://${proxy.host}`, NO_PROXY: exempt };
        const agent = agentFor(address, { keepAlive: true });
        const sockets = new Set();
        for (let count = 0; count < 3; count++) {
          const [response] = await once(http.get(address, { agent }), 'response');
          sockets.add(response.socket);
          assert.equal(await text(response), 'ok');
        }
        assert.deepEqual([sockets.size, proxy.seen.length], [1, 3]);
      }
    } finally {
      proxy.stop();
      server.close().closeAllConnections();
    }
  });
});
