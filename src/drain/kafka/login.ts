// How the client reaches the brokers: their addresses, TLS, and each way to log in.
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import {
  type BaseOptions,
  type Broker,
  saslOAuthBearer,
  type SASLOptions,
  saslPlain,
  saslScramSha,
} from '@platformatic/kafka';
import type { Settings } from '../../config/schema.js';
import { explainFileError, JobError, messageOf, UsageError } from '../../errors.js';
import { requestToken } from '../../store/oauth.js';

const DEFAULT_PORT = 9092;
const HOST_AND_PORT = /^(?:(?<name>[\w.-]+)|\[(?<address>[\da-f:]+)\])(?::(?<port>\d{1,5}))?$/i;

type SaslSettings = Settings['kafka']['sasl'];

/** The client calls it at each login, and logs in again before a broker ends the session. So none is kept. */
type TokenSource = () => Promise<string>;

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
  if (sasl.mechanism !== 'none') options.sasl = loginOptions(sasl);
  if (!sasl.allowPlaintext) refusePlaintext(sasl, options.tls !== undefined);
  return options;
}

/** SCRAM sends only a proof of the password. The other mechanisms send the secret itself. */
function refusePlaintext({ mechanism, tokenEndpoint }: SaslSettings, hasTls: boolean): void {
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

/** The client's timer for the next login overflows past 24 days, and then fires at once, again and again. */
const LONGEST_SESSION_MS = 86_400_000n;

/** The client's own logins, with the session that the broker grants cut to a length that the timer can take. */
const authenticate: SASLOptions['authenticate'] = (mechanism, connection, api, username, password, token, callback) => {
  const done: typeof callback = (error, response) => {
    if (response && response.sessionLifetimeMs > LONGEST_SESSION_MS) response.sessionLifetimeMs = LONGEST_SESSION_MS;
    callback(error, response);
  };
  if (mechanism === 'OAUTHBEARER') saslOAuthBearer.authenticate(api, connection, token!, {}, done);
  else if (mechanism === 'PLAIN') saslPlain.authenticate(api, connection, username!, password!, done);
  else {
    const hash = mechanism === 'SCRAM-SHA-256' ? 'SHA-256' : 'SHA-512';
    saslScramSha.authenticate(api, connection, hash, username!, password!, saslScramSha.defaultCrypto, done);
  }
};

function loginOptions(sasl: SaslSettings): SASLOptions {
  const { mechanism } = sasl;
  if (mechanism === 'OAUTHBEARER') return withTokens(oauthTokens(sasl));
  if (mechanism === 'AWS_MSK_IAM') return withTokens(mskTokens(sasl));
  return { mechanism: mechanism as SASLOptions['mechanism'], ...credentialsFor(mechanism, sasl), authenticate };
}

function credentialsFor(purpose: string, sasl: SaslSettings): { username: string; password: string } {
  const password = sasl.passwordFile ? readSettingFile(sasl.passwordFile).replace(/\r?\n$/, '') : sasl.password;
  if (sasl.username && password) return { username: sasl.username, password };
  throw new UsageError(`${purpose} needs kafka.sasl.username, and kafka.sasl.password or kafka.sasl.passwordFile.`);
}

function oauthTokens(sasl: SaslSettings): TokenSource {
  const { tokenFile, tokenEndpoint, scope } = sasl;
  if (Boolean(tokenFile) === Boolean(tokenEndpoint))
    throw new UsageError('OAUTHBEARER needs either kafka.sasl.tokenFile or kafka.sasl.tokenEndpoint.');
  if (tokenFile) return () => Promise.resolve(tokenIn(tokenFile));
  return () => {
    const { username, password } = credentialsFor('kafka.sasl.tokenEndpoint', sasl);
    return requestToken({ endpoint: tokenEndpoint, id: username, secret: password, scope }, 'kafka.sasl');
  };
}

function tokenIn(file: string): string {
  const token = readSettingFile(file).trim();
  if (token === '') throw new JobError(`${file} holds no token. Check what writes kafka.sasl.tokenFile.`);
  return token;
}

/** MSK takes a request that is signed with AWS credentials as an OAUTHBEARER token. */
function mskTokens(sasl: SaslSettings): TokenSource {
  const region = sasl.region || process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION;
  if (!region) throw new UsageError('AWS_MSK_IAM needs kafka.sasl.region, or AWS_REGION.');
  return async () => {
    const { generateAuthToken } = await import('aws-msk-iam-sasl-signer-js');
    try {
      return (await generateAuthToken({ region })).token;
    } catch (error) {
      throw new JobError(
        `Got no AWS credentials for MSK (${messageOf(error)}). Check the role or the AWS_* variables.`,
      );
    }
  };
}

function withTokens(token: TokenSource): SASLOptions {
  return {
    mechanism: 'OAUTHBEARER',
    token,
    authenticate,
    // A broker refuses a token by an answer with a status in it (RFC 7628), which the client takes for success.
    authBytesValidator(answer, done) {
      const status = /"status"\s*:\s*"([^"]*)"/.exec(answer.toString())?.[1];
      done(status === undefined ? null : new Error(status), answer);
    },
  };
}

function readSettingFile(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    throw explainFileError(error, 'read', path);
  }
}
