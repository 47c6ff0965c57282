// The way of every request to S3, STS, SSO, Glue, the Pushgateway and a token endpoint. proxy-from-env chooses the proxy,
// from HTTPS_PROXY, HTTP_PROXY, ALL_PROXY and NO_PROXY. The package proxy-agent wraps these same libraries, but on a
// connection that is kept alive, its second plain HTTP request lacks the target's address and the proxy's login.
import http from 'node:http';
import https from 'node:https';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { getProxyForUrl } from 'proxy-from-env';
import { UsageError } from '../errors.js';

/** An agent for requests to the host of this address. */
export function agentFor(address: string | URL, options: http.AgentOptions = {}): http.Agent {
  const target = new URL(address);
  const proxy = findProxy(target.href);
  if (target.protocol === 'https:') return proxy ? new HttpsProxyAgent(proxy, options) : new https.Agent(options);
  return proxy ? new HttpProxyAgent(proxy, options) : new http.Agent(options);
}

/** It may hold a password, so no message quotes more than its host. */
export function findProxy(address: string): URL | undefined {
  const proxy = getProxyForUrl(address);
  if (proxy === '') return undefined;
  if (/^https?:/i.test(proxy) && URL.canParse(proxy)) return new URL(proxy);
  throw new UsageError('HTTPS_PROXY, HTTP_PROXY and ALL_PROXY must be http:// or https:// addresses.');
}
