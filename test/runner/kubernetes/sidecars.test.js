import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { tempFolder } from '../../support/files.js';
import { freePorts, sparkify } from '../../support/process.js';

describe("a command in a pod, and that pod's sidecars", () => {
  let server, requests, address;
  before(async () => {
    server = createServer(({ method, url }, reply) => {
      requests.push(`${method} ${url}`);
      reply.writeHead(url === '/disabled' ? 404 : 200).end();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    address = `http://127.0.0.1:${server.address().port}`;
  });
  beforeEach(() => (requests = []));
  after(() => server.close());
  const run = (args, ...urls) => sparkify(args, { env: { SPARKIFY_KUBERNETES_SIDECAR_QUIT_URLS: urls.join(',') } });
  const generate = () => ['generate', '--output', tempFolder(), '--events', 100];

  it('ends those that are there, and says nothing of one that is not', async () => {
    const [closed] = await freePorts(1);
    const { code, stderr } = await run(generate(), `http://127.0.0.1:${closed}/shutdown`, `${address}/quit`);
    assert.deepEqual([code, requests], [0, ['POST /quit']]);
    assert.doesNotMatch(stderr, /sidecar/);
  });

  it('ends them even when its settings are refused', async () => {
    const { code } = await run(['run', '--set', 'wrkers=1'], `${address}/quit`);
    assert.deepEqual([code, requests], [2, ['POST /quit']]);
  });

  it('warns of one that refuses, and keeps its exit code', async () => {
    const { code, stderr } = await run(generate(), `${address}/disabled`);
    assert.equal(code, 0);
    assert.match(stderr, /did not agree to quit \(status 404\)/);
  });
});
