// The login to a REST catalogue: none, a bearer token, or an OAuth client.
import type { Settings } from '../../../config/schema.js';
import { readTextFile } from '../../../encoding.js';
import { UsageError } from '../../../errors.js';
import { requestToken } from '../../../store/oauth.js';
import { findProxy } from '../../../store/proxy.js';

export type RestSettings = Settings['catalog']['rest'];

/** Some catalogues give their address with the version, and others without. */
export const apiRootOf = ({ url }: RestSettings): string => `${url.replace(/\/+(v1\/*)?$/, '')}/v1`;

/** Throws for settings that cannot work. The function that it returns gets a bearer token, which is empty without a login. */
export function prepareLogin(settings: RestSettings): () => Promise<string> {
  const { token, tokenFile, clientId, clientSecret, clientSecretFile, scope, allowPlaintext } = settings;
  const endpoint = settings.tokenEndpoint || `${apiRootOf(settings)}/oauth/tokens`;
  const bearer = (token || (tokenFile && readTextFile(tokenFile, 'read the token'))).trim();
  const secret = (clientSecret || (clientSecretFile && readTextFile(clientSecretFile, 'read the secret'))).trim();
  const isHalf = Boolean(clientId) !== Boolean(secret) || (tokenFile && !bearer);
  if (isHalf || (bearer && clientId) || /[^!-~]/.test(bearer)) {
    throw new UsageError(
      'Under catalog.rest, give either a token without spaces, or a clientId with its secret. A file with either must not be empty.',
    );
  }
  const exposed = [settings.url, ...(clientId ? [endpoint] : [])].find(isPlaintext);
  if ((bearer || clientId) && exposed && !allowPlaintext) {
    throw new UsageError(
      `The login would go to ${new URL(exposed).host} without TLS. Use https://, or set catalog.rest.allowPlaintext.`,
    );
  }
  return async () => (clientId ? requestToken({ endpoint, id: clientId, secret, scope }, 'catalog.rest') : bearer);
}

/** A proxy would see even what is sent to this machine. */
function isPlaintext(address: string): boolean {
  const { protocol, hostname } = new URL(address);
  const isLoopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
  return protocol === 'http:' && (!isLoopback || findProxy(address) !== undefined);
}
