import { readFileSync } from 'node:fs';
import { saslOAuthBearer, type SASLOptions, saslPlain, saslScramSha } from '@platformatic/kafka';
import type { Settings } from '../../config/schema.js';
import { explainFileError, JobError, messageOf, UsageError } from '../../errors.js';
import { requestToken } from './token-endpoint.js';

type SaslSettings = Settings['kafka']['sasl'];

/** The client calls it at each login, and logs in again before a broker ends the session. So none is kept. */
type TokenSource = () => Promise<string>;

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

/** How to log in to the brokers; undefined for not at all. */
export function loginOptions(sasl: SaslSettings): SASLOptions | undefined {
  switch (sasl.mechanism) {
    case 'none':
      return undefined;
    case 'OAUTHBEARER':
      return withTokens(oauthTokens(sasl));
    case 'AWS_MSK_IAM':
      return withTokens(mskTokens(sasl));
    default:
      return { mechanism: sasl.mechanism, ...credentialsFor(sasl.mechanism, sasl), authenticate };
  }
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
    return requestToken({ endpoint: new URL(tokenEndpoint), clientId: username, clientSecret: password, scope });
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

export function readSettingFile(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    throw explainFileError(error, 'read', path);
  }
}
