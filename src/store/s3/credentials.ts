// The SDK's chain finds and renews the credentials, unless a dl.cfg gave keys. This file says which source failed and
// whether that may pass. It quotes no text of the SDK's, as that of a credential_process can hold its output.
import { isMainThread } from 'node:worker_threads';
import { defaultProvider } from '@aws-sdk/credential-provider-node';
import type { NodeHttpHandler } from '@smithy/node-http-handler';
import { keysFromFile } from '../../config/keys-file.js';
import { codeOf, JobError, messageOf } from '../../errors.js';
import { CredentialsFault, mayPass, nameOf, statusOf } from './errors.js';

/** Carries the SDK's requests to S3, Glue, STS and SSO. */
export type Transport = Pick<NodeHttpHandler, 'handle'>;

/** A profile of the AWS CLI's files. */
export interface Profile {
  name: string;
  /** `s3.input.profile` names it. */
  isChosen: boolean;
  /** With those of its `services` section. Empty if there is no such profile. */
  values: Record<string, string | undefined>;
}

type Provider = ReturnType<typeof defaultProvider>;

export interface Credentials {
  provider: Provider;
  /** They hold a session token that was handed over as it is, and so cannot be renewed. */
  hasFixedToken: boolean;
}

const ignore = (): void => undefined;

export function findCredentials(profile: Profile, transport: Transport): Credentials {
  const keys = profile.isChosen ? undefined : keysFromFile();
  const chain = defaultProvider({
    profile: profile.isChosen ? profile.name : undefined,
    clientConfig: { requestHandler: transport },
    // The SDK gives EC2's metadata service one second and no retry, which a busy machine can miss.
    maxRetries: 1,
    // Its warning about keys beside a profile would be printed by every thread, and s3.input.profile means just that.
    logger: { debug: ignore, info: ignore, warn: ignore, error: ignore },
  });
  // A worker starts only after its controller has found credentials.
  let hasWorked = !isMainThread;
  const provider: Provider = async (options) => {
    try {
      const identity: Awaited<ReturnType<Provider>> = keys ?? (await chain(options));
      hasWorked = true;
      credentials.hasFixedToken = Boolean(identity.sessionToken) && !identity.expiration;
      return identity;
    } catch (error) {
      if (error instanceof JobError) throw error;
      const isFromChain = nameOf(error) === 'CredentialsProviderError';
      throw isFromChain ? explainChain(error, profile, hasWorked) : explainRole(error, profile);
    }
  };
  // The chain keeps its credentials itself, and a client tells it of one that S3 found expired.
  Object.defineProperties(provider, {
    memoized: { value: true, writable: true },
    invalidate: { get: () => Reflect.get(chain, 'invalidate') as unknown },
  });
  const credentials = { provider, hasFixedToken: false };
  return credentials;
}

/** @param hasWorked A source that gave credentials before may do so again. */
function explainChain(error: unknown, { name, values }: Profile, hasWorked: boolean): CredentialsFault {
  if (values.sso_session || values.sso_start_url || /\bSSO\b/i.test(messageOf(error))) {
    const outage = /\b(?!ENOENT)E[A-Z_]{4,}\b|TimeoutError|TooManyRequests|InternalServer/.exec(messageOf(error))?.[0];
    const advice = outage ? `It did not answer (${outage})` : `Run "aws sso login --profile ${name}"`;
    return new CredentialsFault(`SSO gave no credentials for profile "${name}". ${advice}.`, outage !== undefined);
  }
  if (Object.keys(process.env).some((variable) => variable.startsWith('AWS_CONTAINER_CREDENTIALS_')))
    return new CredentialsFault("the container's credential agent gave no credentials.", true);
  if (values.credential_process)
    return new CredentialsFault(`the credential_process of profile "${name}" failed. Run it to see why.`, hasWorked);
  const advice = values.role_arn
    ? `Check the source_profile of profile "${name}"; a role that needs an MFA code cannot be assumed here.`
    : 'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, a profile or a role, or give --config dl.cfg. ' +
      'Public input needs none: --set s3.input.anonymous=true.';
  return new CredentialsFault(`no AWS credentials were found. ${advice}`, hasWorked);
}

function explainRole(error: unknown, { values }: Profile): CredentialsFault {
  const role = `the role ${values.role_arn ?? process.env.AWS_ROLE_ARN ?? 'of the profile'}`;
  const cause = codeOf(error) ?? nameOf(error);
  if (['ENOENT', 'EACCES', 'EISDIR'].includes(cause))
    return new CredentialsFault(`the web identity token for ${role} cannot be read (${cause}).`, false);
  if (statusOf(error) === 0) {
    const advice = 'Check the network, HTTPS_PROXY and NODE_EXTRA_CA_CERTS.';
    return new CredentialsFault(`STS could not be reached for ${role} (${cause}). ${advice}`, mayPass(error));
  }
  // STS also calls a token invalid when it cannot reach the token's issuer.
  const isIssuerAway =
    /^InvalidIdentityToken/.test(nameOf(error)) && !/No OpenIDConnect|audience/i.test(messageOf(error));
  const isPassing = isIssuerAway || mayPass(error);
  const advice = isPassing
    ? 'Try again later, and check the token or keys that assume it'
    : "Check its trust policy, and that its account has the cluster's OIDC provider with the audience sts.amazonaws.com";
  return new CredentialsFault(`STS answered ${statusOf(error)} ${nameOf(error)} for ${role}. ${advice}.`, isPassing);
}
