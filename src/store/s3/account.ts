// Where requests to AWS go, and in whose name: from the job's settings first, and then as the AWS CLI would decide.
import { S3Client } from '@aws-sdk/client-s3';
import { getProfileName, loadSharedConfigFiles, parseKnownFiles } from '@smithy/core/config';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import type { S3Settings } from '../../config/schema.js';
import { withoutSecret } from '../../config/setting.js';
import { UsageError } from '../../errors.js';
import { agentFor, findProxy } from '../proxy.js';
import { type Credentials, findCredentials, type Profile, type Transport } from './credentials.js';

// The SDK's version is fixed, so its notice about older Node releases is nothing a user can act on.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

const CONNECT_TIMEOUT_MS = 3000;

/** Input is reached as the settings under `s3.input` say. */
export type Purpose = 'input' | 'output';

/** What the stores of one purpose share. */
export interface Account {
  purpose: Purpose;
  settings: S3Settings;
  /** Undefined for Amazon's own. */
  endpoint?: string;
  /** What the environment or the profile names for Glue. */
  glueEndpoint?: string;
  /** A bucket may turn out to be in another. */
  region: string;
  /** The server and any proxy before it, for messages. */
  server: string;
  /** Set only if `s3.input.profile` names it. */
  profileName?: string;
  /** Undefined for unsigned requests. */
  credentials?: Credentials;
  payer?: 'requester';
  checksums: 'WHEN_SUPPORTED' | 'WHEN_REQUIRED';
  transport: Transport;
}

export async function openAccount(purpose: Purpose, settings: S3Settings): Promise<Account> {
  const own: Partial<S3Settings['input']> = purpose === 'input' ? settings.input : {};
  const profile = await readProfile(own.profile);
  // The input's own profile says more about the input than the lake's settings do.
  const ownValues = profile.isChosen ? profile.values : {};
  const endpoint =
    own.endpoint || endpointInProfile(ownValues, 's3') || settings.endpoint || configuredEndpoint(profile, 's3');
  const region =
    own.region ||
    ownValues.region ||
    settings.region ||
    (await new S3Client().config.region().catch(() => 'us-east-1'));
  // Several compatible servers refuse the optional checksums, which AWS demands under Object Lock.
  const usualChecksums = endpoint ? 'WHEN_REQUIRED' : 'WHEN_SUPPORTED';
  const checksums = sdkSetting('request_checksum_calculation', profile)?.toUpperCase() || usualChecksums;
  if (checksums !== 'WHEN_SUPPORTED' && checksums !== 'WHEN_REQUIRED')
    throw new UsageError("The AWS SDK's request_checksum_calculation must be WHEN_SUPPORTED or WHEN_REQUIRED.");
  const transport = openTransport(settings.timeoutSeconds * 1000);
  return {
    purpose,
    settings,
    endpoint,
    glueEndpoint: configuredEndpoint(profile, 'glue'),
    region,
    server: describeServer(endpoint, region),
    profileName: own.profile || undefined,
    credentials: own.anonymous ? undefined : findCredentials(profile, transport),
    payer: own.requesterPays ? 'requester' : undefined,
    checksums,
    transport,
  };
}

/** @param chosen A profile that has to exist. Without it, the one that AWS_PROFILE names, or the default. */
async function readProfile(chosen: string | undefined): Promise<Profile> {
  const name = getProfileName({ profile: chosen });
  const values = (await parseKnownFiles({}))[name];
  // The SDK would go on to the machine's role, and read as somebody else.
  if (chosen && !values) throw new UsageError(`s3.input.profile is "${name}", but the AWS files have no such profile.`);
  const services = (await loadSharedConfigFiles()).configFile[`services.${values?.services}`];
  return { name, isChosen: Boolean(chosen), values: { ...values, ...services } };
}

/** One of the SDK's settings, from its variable (`AWS_` and the name in capitals) or else the profile. */
const sdkSetting = (name: string, profile: Profile): string | undefined =>
  process.env[`AWS_${name.toUpperCase()}`] || profile.values[name];

const endpointInProfile = (values: Profile['values'], service: string): string | undefined =>
  values[`${service}.endpoint_url`] ?? values.endpoint_url;

/** The SDK finds this too, but does not tell it, and reads only the profile that AWS_PROFILE names. */
function configuredEndpoint(profile: Profile, service: string): string | undefined {
  if (sdkSetting('ignore_configured_endpoint_urls', profile) === 'true') return undefined;
  const variable = process.env[`AWS_ENDPOINT_URL_${service.toUpperCase()}`] || process.env.AWS_ENDPOINT_URL;
  return variable || endpointInProfile(profile.values, service);
}

/** Leaves out the secrets that either address may hold. */
function describeServer(endpoint: string | undefined, region: string): string {
  const address = endpoint ?? `https://s3.${region}.amazonaws.com`;
  if (!/^https?:/i.test(address) || !URL.canParse(address))
    throw new UsageError('S3 has no http:// or https:// address. Check AWS_ENDPOINT_URL, the profile and the region.');
  const server = withoutSecret(endpoint ?? 'Amazon S3');
  const proxy = findProxy(address);
  return proxy ? `${server} (through the proxy ${proxy.host})` : server;
}

/** Each host has its own agent, as NO_PROXY may name some of them. */
function openTransport(socketTimeout: number): Transport {
  const handlers = new Map<string, NodeHttpHandler>();
  return {
    handle(request, options) {
      const origin = `${request.protocol}//${request.hostname}:${request.port ?? ''}`;
      if (!handlers.has(origin)) {
        // The store limits what is in flight; a second limit here would start the connect timer on queued requests.
        const agent = agentFor(origin, { keepAlive: true, maxSockets: Infinity });
        const timeouts = { connectionTimeout: CONNECT_TIMEOUT_MS, socketTimeout };
        handlers.set(origin, new NodeHttpHandler({ ...timeouts, httpAgent: agent, httpsAgent: agent }));
      }
      return handlers.get(origin)!.handle(request, options);
    },
  };
}
