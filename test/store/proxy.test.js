import assert from 'node:assert/strict';
import { proxyFor } from '#src/store/proxy.js';

const BUCKET = 'https://lake.s3.us-west-2.amazonaws.com';
const PROXY = 'http://proxy.example:3128/';

function proxyUnder(variables, address) {
  const saved = process.env;
  process.env = variables;
  try {
    return proxyFor(new URL(address))?.href;
  } finally {
    process.env = saved;
  }
}

describe('the proxy for an address', () => {
  for (const [variables, address, expected] of [
    [{ HTTPS_PROXY: PROXY }, BUCKET, PROXY],
    [{ https_proxy: 'proxy.example:3128' }, BUCKET, PROXY],
    [{ HTTP_PROXY: PROXY, ALL_PROXY: 'socks5://other.example' }, BUCKET, undefined],
    [{ HTTPS_PROXY: PROXY, NO_PROXY: 'amazonaws.com' }, BUCKET, undefined],
    [{ HTTPS_PROXY: PROXY, NO_PROXY: 'localhost,.s3.us-west-2.amazonaws.com' }, BUCKET, undefined],
    [{ HTTPS_PROXY: PROXY, NO_PROXY: 'aws.com,sts.amazonaws.com' }, BUCKET, PROXY],
    [{ HTTP_PROXY: PROXY, no_proxy: 'minio:9000' }, 'http://minio:9000', undefined],
    [{ HTTP_PROXY: PROXY, NO_PROXY: '[::1]' }, 'http://[::1]:9000', undefined],
    [{ HTTP_PROXY: PROXY, NO_PROXY: 'other' }, 'http://s3.ns.svc.:9000', PROXY],
  ]) {
    it(`is ${expected ?? 'none'} for ${address} under ${JSON.stringify(variables)}`, () =>
      assert.equal(proxyUnder(variables, address), expected));
  }

  it('is refused, and not quoted, when it is of another kind', () =>
    assert.throws(() => proxyUnder({ HTTPS_PROXY: 'socks5://user:hush@proxy.example' }, BUCKET), {
      exitCode: 2,
      message: 'HTTPS_PROXY must be an http:// or https:// address.',
    }));
});
