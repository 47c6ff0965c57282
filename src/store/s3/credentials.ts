import { isMainThread } from 'node:worker_threads';
import { defaultProvider } from '@aws-sdk/credential-provider-node';
import type { AwsCredentialIdentity, AwsCredentialIdentityProvider } from '@smithy/types';
import { keysFromFile } from '../../config/keys-file.js';
import { codeOf, JobError, messageOf } from '../../errors.js';
import { CredentialsFault, isUntrusted, mayPass, nameOf, statusOf } from './faults.js';
import type { Profile } from './profile.js';
import type { Transport } from './transport.js';

/** The SDK gives EC2's metadata service one second and no retry, which a busy machine can miss. */
const METADATA_RETRIES = 1;

interface CredentialOwner {
  purpose: string;
  own: { profile: string };
  transport: Transport;
}

/** Finds credentials as the SDK does, unless a dl.cfg gave keys, and says which source failed. */
export class Credentials {
  /** For the SDK's client. */
  readonly provider: AwsCredentialIdentityProvider;
  #latest?: AwsCredentialIdentity;

  constructor(
    private readonly profile: Profile,
    private readonly owner: CredentialOwner,
  ) {
    const source = sourceFor(owner);
    const provider: AwsCredentialIdentityProvider = async (options) => {
      try {
        return (this.#latest = await source(options));
      } catch (error) {
        throw error instanceof JobError ? error : this.#explain(error);
      }
    };
    // The source keeps and renews its credentials itself, and the client tells it of one that S3 found expired.
    this.provider = Object.defineProperties(provider, {
      memoized: { value: true, writable: true },
      invalidate: { get: () => Reflect.get(source, 'invalidate') as unknown },
    });
  }

  /** Whether they hold a session token that was handed over as it is, and so cannot be renewed. */
  get hasFixedToken(): boolean {
    return Boolean(this.#latest?.sessionToken) && !this.#latest?.expiration;
  }

  /** No text of a provider's is quoted: that of a credential_process can hold its output. */
  #explain(error: unknown): CredentialsFault {
    const { name, values } = this.profile;
    if (nameOf(error) !== 'CredentialsProviderError') return this.#explainRole(error);
    if (values.sso_session || values.sso_start_url || /\bSSO\b/i.test(messageOf(error))) return explainSso(error, name);
    if (Object.keys(process.env).some((variable) => variable.startsWith('AWS_CONTAINER_CREDENTIALS_'))) {
      return new CredentialsFault("the container's credential agent gave no credentials.", 'passing');
    }
    // A worker starts only after its controller has found credentials.
    const outlook = this.#latest || !isMainThread ? 'passing' : 'lasting';
    if (values.credential_process) {
      return new CredentialsFault(`the credential_process of profile "${name}" failed. Run it to see why.`, outlook);
    }
    if (values.role_arn) {
      const advice = 'Check its source_profile; a role that needs an MFA code cannot be assumed here.';
      return new CredentialsFault(`profile "${name}" has no means to assume ${values.role_arn}. ${advice}`, outlook);
    }
    const forPublic =
      this.owner.purpose === 'input' ? ' A public bucket needs none: --set s3.input.anonymous=true.' : '';
    const advice = 'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, a profile or a role, or give --config dl.cfg.';
    return new CredentialsFault(`no AWS credentials were found. ${advice}${forPublic}`, outlook);
  }

  #explainRole(error: unknown): CredentialsFault {
    const arn = this.profile.values.role_arn ?? process.env.AWS_ROLE_ARN;
    const role = arn ? `the role ${arn}` : 'the role';
    const cause = codeOf(error) ?? nameOf(error);
    if (['ENOENT', 'EACCES', 'EISDIR'].includes(cause)) {
      return new CredentialsFault(
        `the web identity token for ${role} cannot be read (${cause}). Check AWS_WEB_IDENTITY_TOKEN_FILE.`,
        'lasting',
      );
    }
    if (isUntrusted(error)) {
      return new CredentialsFault(`TLS to STS failed (${cause}) for ${role}. Set NODE_EXTRA_CA_CERTS.`, 'lasting');
    }
    if (statusOf(error) === 0) {
      return new CredentialsFault(
        `STS could not be reached for ${role} (${cause}). Check the network and HTTPS_PROXY.`,
        'passing',
      );
    }
    const answer = `STS answered ${statusOf(error)} ${nameOf(error)} for ${role}.`;
    if (/No OpenIDConnect provider/i.test(messageOf(error))) {
      return new CredentialsFault(`${answer} Add the cluster's OIDC provider to the role's account.`, 'lasting');
    }
    if (/audience/i.test(messageOf(error))) {
      return new CredentialsFault(`${answer} The OIDC provider must list the audience sts.amazonaws.com.`, 'lasting');
    }
    // STS also calls a token invalid when it cannot reach the token's issuer.
    if (mayPass(error) || nameOf(error).startsWith('InvalidIdentityToken')) {
      return new CredentialsFault(`${answer} Try again later, and check the token or keys that assume it.`, 'passing');
    }
    return new CredentialsFault(`${answer} Check that its trust policy names this service account or user.`, 'lasting');
  }
}

function sourceFor({ own, transport }: CredentialOwner): AwsCredentialIdentityProvider {
  const keys = own.profile ? undefined : keysFromFile();
  if (keys) return () => Promise.resolve(keys);
  return defaultProvider({
    profile: own.profile || undefined,
    clientConfig: { requestHandler: transport },
    maxRetries: METADATA_RETRIES,
    // Its warning about keys beside a profile would be printed by every thread, and s3.input.profile means just that.
    logger: { debug: ignore, info: ignore, warn: ignore, error: ignore },
  });
}

const ignore = (): void => undefined;

function explainSso(error: unknown, profile: string): CredentialsFault {
  const passingCause = /\bE[A-Z_]{4,}\b|TimeoutError|TooManyRequests|InternalServer/.exec(messageOf(error))?.[0];
  if (passingCause && passingCause !== 'ENOENT') {
    return new CredentialsFault(
      `SSO did not answer for profile "${profile}" (${passingCause}). Try again later.`,
      'passing',
    );
  }
  const advice = `Run "aws sso login --profile ${profile}", and check the profile's account and role.`;
  return new CredentialsFault(`SSO gave no credentials for profile "${profile}". ${advice}`, 'lasting');
}
