// Gets an access token by OAuth's client credentials grant (RFC 6749, section 4.4). Node's own fetch takes no agent,
// and so would go past the proxy.
import fetch, { type FetchError } from 'node-fetch';
import { JobError, UsageError } from '../errors.js';
import { agentFor } from './proxy.js';

export interface OAuthClient {
  endpoint: string;
  id: string;
  secret: string;
  scope: string;
}

/** Within a Kafka client's time for connecting, so that the error names the endpoint and not the broker. */
const TIMEOUT_MS = 8000;

/** @param settingsGroup Where the user gave the client, for messages. */
export async function requestToken(
  { endpoint, id, secret, scope }: OAuthClient,
  settingsGroup: string,
): Promise<string> {
  const place = `The token endpoint at ${new URL(endpoint).host}`;
  const advice = `Check the settings under ${settingsGroup}`;
  const credentials = btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`);
  const unreachable = ({ code, type }: FetchError): never => {
    throw new JobError(`${place} is unreachable (${code ?? type}). ${advice}, and the network.`);
  };
  const response = await fetch(endpoint, {
    method: 'POST',
    agent: agentFor(endpoint),
    headers: { authorization: `Basic ${credentials}`, accept: 'application/json' },
    body: new URLSearchParams({ grant_type: 'client_credentials', ...(scope && { scope }) }),
    redirect: 'manual',
    timeout: TIMEOUT_MS,
  }).catch(unreachable);
  const { status } = response;
  const body = (await response
    .json()
    .catch((error: FetchError) => (error.type === 'invalid-json' ? null : unreachable(error)))) as Record<
    string,
    unknown
  > | null;
  if (status === 200 && typeof body?.access_token === 'string') return body.access_token;
  if (status >= 500 || status === 408 || status === 429) throw new JobError(`${place} answered ${status}. Run again.`);
  // Only the error's code is shown, as its description may repeat the secret.
  const code = typeof body?.error === 'string' ? ` ${body.error.slice(0, 40)}` : '';
  throw new UsageError(`${place} gave no token (${status}${code}). ${advice}.`);
}
