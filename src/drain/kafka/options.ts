import { isIP } from 'node:net';
import type { BaseOptions, Broker } from '@platformatic/kafka';
import type { Settings } from '../../config/schema.js';
import { UsageError } from '../../errors.js';
import { loginOptions, readSettingFile } from './login.js';

const DEFAULT_PORT = 9092;
const HOST_AND_PORT = /^(?:(?<name>[\w.-]+)|\[(?<address>[\da-f:]+)\])(?::(?<port>\d{1,5}))?$/i;

export function clientOptions({ brokers, tls, sasl }: Settings['kafka']): BaseOptions {
  const bootstrapBrokers = brokers.split(',').map(parseBroker);
  const options: BaseOptions = {
    clientId: 'sparkify-etl',
    bootstrapBrokers,
    autocreateTopics: false,
    // This covers TLS and SASL too, for which a broker may first look names up.
    connectTimeout: 10_000,
    requestTimeout: 30_000,
    // The source retries, with a new client each time.
    retries: 0,
  };
  // MSK offers IAM only over TLS.
  if (tls.enabled || tls.caFile || tls.certFile || sasl.mechanism === 'AWS_MSK_IAM') {
    options.tls = { ca: pemIn(tls.caFile), cert: pemIn(tls.certFile), key: pemIn(tls.keyFile) };
    options.tlsServerName = bootstrapBrokers.some(({ host }) => !isIP(host));
  }
  const login = loginOptions(sasl);
  if (login) options.sasl = login;
  if (!sasl.allowPlaintext) refusePlaintext(sasl, options.tls !== undefined);
  return options;
}

/** SCRAM sends only a proof of the password. The other mechanisms send the secret itself. */
function refusePlaintext({ mechanism, tokenEndpoint }: Settings['kafka']['sasl'], hasTls: boolean): void {
  const ifMeant = 'or set kafka.sasl.allowPlaintext if that is meant';
  if (!hasTls && (mechanism === 'PLAIN' || mechanism === 'OAUTHBEARER'))
    throw new UsageError(`${mechanism} without TLS would send its secret in the clear. Give --tls, ${ifMeant}.`);
  if (mechanism === 'OAUTHBEARER' && tokenEndpoint.startsWith('http:'))
    throw new UsageError(
      `kafka.sasl.tokenEndpoint would get the client secret in the clear. Use https://, ${ifMeant}.`,
    );
}

function parseBroker(text: string): Broker {
  const { name, address, port = DEFAULT_PORT } = HOST_AND_PORT.exec(text.trim())?.groups ?? {};
  const host = name ?? address;
  if (!host || Number(port) > 65_535) throw new UsageError('--brokers must be host:port, with commas between them.');
  return { host, port: Number(port) };
}

const pemIn = (path: string): string | undefined => (path === '' ? undefined : readSettingFile(path));
