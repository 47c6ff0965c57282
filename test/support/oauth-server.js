import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

export const OAUTH_CLIENT = { id: 'drain:er', secret: 'client secret+not-to-be-shown' };

const base64url = (json) => Buffer.from(JSON.stringify(json)).toString('base64url');

/** A token without a signature, which is what a broker's default validator takes. It still checks the expiry. */
export const tokenFor = (seconds) =>
  `${base64url({ alg: 'none' })}.${base64url({ sub: 'drainer', exp: Date.now() / 1000 + seconds })}.`;

/** An OAuth token endpoint for one client. It first answers with each status in `faults`, and notes each grant. */
export async function startTokenEndpoint(tokenSeconds = 600) {
  const endpoint = { faults: [], grants: [] };
  const server = createServer(async (request, response) => {
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    const [id, secret] = atob(request.headers.authorization.replace('Basic ', '')).split(':').map(decodeURIComponent);
    const reply = (status, body) => response.writeHead(status).end(JSON.stringify(body));
    if (endpoint.faults.length > 0) return response.writeHead(endpoint.faults.shift()).end('<html>');
    if (id !== OAUTH_CLIENT.id || secret !== OAUTH_CLIENT.secret)
      return reply(401, { error: 'invalid_client', error_description: `${secret} is wrong` });
    endpoint.grants.push(form);
    reply(200, { access_token: tokenFor(tokenSeconds), token_type: 'Bearer', expires_in: tokenSeconds });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(endpoint, {
    url: `http://127.0.0.1:${server.address().port}/token`,
    stop() {
      server.close();
      server.closeAllConnections();
    },
  });
}
