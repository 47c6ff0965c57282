import assert from 'node:assert/strict';
import { requestToken } from '#src/store/oauth.js';
import { startForwardProxy } from '../support/forward-proxy.js';
import { OAUTH_CLIENT, startTokenEndpoint } from '../support/oauth-server.js';

describe('a request for an OAuth token', () => {
  const saved = process.env;
  let endpoint;
  const request = (changes) =>
    requestToken({ ...OAUTH_CLIENT, endpoint: endpoint.url, scope: '', ...changes }, 'group');
  beforeEach(async () => (endpoint = await startTokenEndpoint()));
  afterEach(() => {
    process.env = saved;
    endpoint.stop();
  });

  it('goes through the proxy', async () => {
    const proxy = await startForwardProxy();
    process.env = { HTTP_PROXY: `http://${proxy.host}` };
    assert.match(await request({ scope: 'a b' }).finally(() => proxy.stop()), /^[\w-]+\.[\w-]+\.$/);
    assert.deepEqual([proxy.seen.length, endpoint.grants], [1, [{ grant_type: 'client_credentials', scope: 'a b' }]]);
  });

  it('tells a refusal from a fault that may pass, and quotes no secret', async () => {
    await assert.rejects(request({ secret: 'hunter2' }), {
      exitCode: 2,
      message: /gave no token \(401 invalid_client\)\. Check the settings under group\.$/,
    });
    endpoint.faults = [503];
    await assert.rejects(request(), { exitCode: 1, message: /answered 503/ });
    endpoint.stop();
    await assert.rejects(request(), { exitCode: 1, message: /is unreachable \(ECONNREFUSED\)/ });
  });
});
