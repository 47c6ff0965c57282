import http from 'node:http';
import https from 'node:https';
import { isIP, type Socket } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { getProxyForUrl } from 'proxy-from-env';
import { UsageError } from '../errors.js';

/** An agent for requests to this address, which goes through the proxy that the environment names for it, if any. */
export function agentFor(address: string | URL, options: http.AgentOptions = {}): http.Agent {
  const target = new URL(address);
  const proxy = proxyFor(target);
  if (target.protocol === 'https:') return proxy ? new TunnelAgent(proxy, options) : new https.Agent(options);
  return proxy ? new HttpProxyAgent(proxy, options) : new http.Agent(options);
}

type TunnelOptions = Parameters<HttpsProxyAgent<string>['connect']>[1];

/** For a server that is named by its IP address, the library would hold the certificate against the proxy's name. */
class TunnelAgent extends HttpsProxyAgent<string> {
  override connect(request: http.ClientRequest, options: TunnelOptions): Promise<Socket> {
    const identity: ConnectionOptions = {
      checkServerIdentity: (_, certificate) => checkServerIdentity(options.host ?? '', certificate),
    };
    return super.connect(request, Object.assign(identity, options));
  }
}

/** Reads HTTPS_PROXY, HTTP_PROXY and NO_PROXY, in either case, as the AWS CLI does. It may hold a password. */
export function proxyFor(target: URL): URL | undefined {
  const variable = target.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const value = process.env[variable.toLowerCase()] || process.env[variable];
  if (!value || isExempt(target)) return undefined;
  const address = value.includes('://') ? value : `http://${value}`;
  if (!/^https?:/i.test(address) || !URL.canParse(address)) {
    throw new UsageError(`${variable} must be an http:// or https:// address.`);
  }
  return new URL(address);
}

/** `amazonaws.com` in NO_PROXY covers the hosts below it, which the library grants only to `.amazonaws.com`. */
function isExempt({ protocol, hostname, port }: URL): boolean {
  const labels = hostname.split('.');
  const domains = isIP(hostname) ? [hostname] : labels.map((_, index) => labels.slice(index).join('.'));
  return domains.filter(Boolean).some((domain) => getProxyForUrl(`${protocol}//${domain}:${port}`) === '');
}
