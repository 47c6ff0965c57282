import { once } from 'node:events';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';

/**
 * Stands before an HTTP server. `proxy.handler(exchange)` decides what becomes of each request: it may change the
 * exchange's `headers`, call `forward()`, perhaps with another path, and `reply(...)` or break the `response`.
 */
export async function startProxy(target, address = '127.0.0.1') {
  const agent = new http.Agent({ keepAlive: true });
  const pass = async ({ forward, reply }) => reply(await forward());
  const proxy = { pass, handler: pass, requests: [] };
  const server = http.createServer(async (request, response) => {
    try {
      const { method, url, headers } = request;
      const body = await buffer(request);
      proxy.requests.push({ method, url });
      const forward = async (path = url) => {
        const [answer] = await once(
          http.request(new URL(target).origin + path, { method, headers, agent, path }).end(body),
          'response',
        );
        return { status: answer.statusCode, headers: answer.headers, body: await buffer(answer) };
      };
      const reply = ({ status, headers, body }) => response.writeHead(status, headers).end(body);
      await proxy.handler({ method, url, headers, body, response, forward, reply });
    } catch {
      response.destroy(); // The client or the server went away.
    }
  });
  server.keepAliveTimeout = 60_000;
  await once(server.listen(0, address), 'listening');
  return Object.assign(proxy, {
    endpoint: `http://${address}:${server.address().port}`,
    /** Keeps back the requests that `matches` picks, until `release()`. */
    hold(matches) {
      let release;
      const released = new Promise((resolve) => (release = resolve));
      const gate = { held: [], release: () => ((proxy.handler = pass), release()) };
      proxy.handler = async (exchange) => {
        if (matches(exchange)) {
          gate.held.push(exchange);
          await released;
          if (exchange.response.destroyed) return;
        }
        await pass(exchange);
      };
      return gate;
    },
    stop() {
      server.close();
      server.closeAllConnections();
      agent.destroy();
    },
  });
}

export const s3Error = (status, code) => ({
  status,
  headers: { 'content-type': 'application/xml' },
  body: `<?xml version="1.0"?><Error><Code>${code}</Code><Message>${code}</Message></Error>`,
});
