import { readFileSync } from 'node:fs';
import type { BaseOptions } from '@platformatic/kafka';
import type { Settings } from '../config/schema.js';
import { UsageError } from '../errors.js';
import { explainFileError } from '../file-errors.js';

const DEFAULT_PORT = 9092;

export function clientOptions({ brokers, tls, sasl }: Settings['kafka']): BaseOptions {
  const options: BaseOptions = {
    clientId: 'sparkify-etl',
    bootstrapBrokers: brokers.split(',').map(parseBroker),
    autocreateTopics: false,
    // This covers TLS and SASL too, for which a broker may first look names up.
    connectTimeout: 10_000,
    requestTimeout: 30_000,
    // The source retries, with a new client each time.
    retries: 0,
  };
  if (tls.enabled || tls.caFile || tls.certFile) {
    options.tls = { ca: contentOf(tls.caFile), cert: contentOf(tls.certFile), key: contentOf(tls.keyFile) };
    options.tlsServerName = options.bootstrapBrokers.some(
      (broker) => typeof broker !== 'string' && /[a-z]/i.test(broker.host) && !broker.host.includes(':'),
    );
  }
  if (sasl.mechanism !== 'none') {
    const password = contentOf(sasl.passwordFile)?.replace(/\r?\n$/, '') ?? sasl.password;
    if (!sasl.username || !password) {
      throw new UsageError(
        `${sasl.mechanism} needs kafka.sasl.username, and kafka.sasl.password or kafka.sasl.passwordFile.`,
      );
    }
    options.sasl = { mechanism: sasl.mechanism, username: sasl.username, password };
  }
  return options;
}

function parseBroker(text: string): { host: string; port: number } {
  const [, name, address, port = DEFAULT_PORT] =
    /^(?:([\w.-]+)|\[([\da-f:]+)\])(?::(\d{1,5}))?$/i.exec(text.trim()) ?? [];
  const host = name ?? address;
  if (!host || Number(port) > 65_535) throw new UsageError('--brokers must be host:port, with commas between them.');
  return { host, port: Number(port) };
}

function contentOf(path: string): string | undefined {
  try {
    return path === '' ? undefined : readFileSync(path, 'utf8');
  } catch (error) {
    throw explainFileError(error, 'read', path);
  }
}
