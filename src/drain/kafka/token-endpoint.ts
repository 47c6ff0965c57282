import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { json } from 'node:stream/consumers';
import { codeOf, JobError, messageOf, UsageError } from '../../errors.js';
import { agentFor } from '../../store/proxy.js';

export interface TokenRequest {
  endpoint: URL;
  clientId: string;
  clientSecret: string;
  scope: string;
}

interface TokenAnswer {
  status: number;
  /** Null when it is not JSON. */
  body: { access_token?: unknown; error?: unknown } | null;
}

/** Within the client's time for connecting, so that the error names the endpoint and not the broker. */
const TIMEOUT_MS = 8000;

const mayPass = (status: number): boolean => status >= 500 || status === 408 || status === 429;

/** Gets an access token by OAuth's client credentials grant (RFC 6749, section 4.4). */
export async function requestToken(request: TokenRequest): Promise<string> {
  const place = `The token endpoint at ${request.endpoint.host}`;
  const { status, body } = await post(request).catch((error: unknown) => {
    if (error instanceof JobError) throw error;
    const cause = codeOf(error) ?? messageOf(error);
    throw new JobError(`${place} is unreachable (${cause}). Check kafka.sasl.tokenEndpoint and the network.`);
  });
  if (status === 200 && typeof body?.access_token === 'string') return body.access_token;
  if (mayPass(status)) throw new JobError(`${place} answered ${status}. Run again.`);
  // Only the error's code is shown, as its description may repeat the secret.
  const code = typeof body?.error === 'string' ? ` ${body.error.slice(0, 40)}` : '';
  throw new UsageError(`${place} gave no token (${status}${code}). Check the settings under kafka.sasl.`);
}

async function post({ endpoint, clientId, clientSecret, scope }: TokenRequest): Promise<TokenAnswer> {
  const form = new URLSearchParams({ grant_type: 'client_credentials' });
  if (scope) form.set('scope', scope);
  const request = (endpoint.protocol === 'https:' ? https : http).request(endpoint, {
    method: 'POST',
    agent: agentFor(endpoint),
    auth: `${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`,
    headers: { 'content-type': 'application/x-www-form-urlencoded', accept: 'application/json' },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  request.end(form.toString());
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const body = await json(response).catch((error: unknown) => {
    if (error instanceof SyntaxError) return null;
    throw error;
  });
  return { status: response.statusCode!, body: body as TokenAnswer['body'] };
}
