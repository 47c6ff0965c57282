import { S3Client } from '@aws-sdk/client-s3';
import type { S3Settings } from '../../config/schema.js';
import { withoutSecret } from '../../config/setting.js';
import { UsageError } from '../../errors.js';
import { findProxy } from '../proxy.js';
import { Credentials } from './credentials.js';
import { configuredEndpoint, type Profile, readProfile, sdkSetting } from './profile.js';
import { Transport } from './transport.js';

// The SDK's version is fixed, so its notice about older Node releases is nothing a user can act on.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

export type Purpose = 'input' | 'output';

/** Where requests go, and in whose name. */
export interface Route {
  /** Undefined for Amazon's own. */
  endpoint?: string;
  /** A bucket may turn out to be in another. */
  region: string;
  /** The server and any proxy before it, for messages. */
  description: string;
  /** Undefined for unsigned requests. */
  credentials?: Credentials;
  profile: Profile;
  /** Whether the user has chosen when the SDK sends checksums. */
  hasChecksumSetting: boolean;
}

const NO_OVERRIDES: S3Settings['input'] = {
  anonymous: false,
  endpoint: '',
  region: '',
  profile: '',
  requesterPays: false,
};

/** What the stores of one purpose share: their settings, credentials and sockets. */
export class Account {
  readonly transport: Transport;
  /** The settings that set this purpose apart. */
  readonly own: S3Settings['input'];
  #route?: Promise<Route>;

  constructor(
    readonly purpose: Purpose,
    readonly settings: S3Settings,
  ) {
    this.transport = new Transport(settings.timeoutSeconds * 1000);
    this.own = purpose === 'input' ? settings.input : NO_OVERRIDES;
  }

  route(): Promise<Route> {
    return (this.#route ??= this.#findRoute());
  }

  async #findRoute(): Promise<Route> {
    const { own, settings } = this;
    const profile = await readProfile(own.profile);
    // The input's own profile says more about the input than the lake's settings do.
    const ownProfile = own.profile ? profile : undefined;
    const endpoint = own.endpoint || ownProfile?.endpoints.s3 || settings.endpoint || configuredEndpoint(profile, 's3');
    const region = own.region || ownProfile?.values.region || settings.region || (await regionOfSdk());
    return {
      endpoint,
      region,
      description: describeServer(endpoint, region),
      credentials: own.anonymous ? undefined : new Credentials(profile, this),
      profile,
      hasChecksumSetting: hasChecksumSetting(profile),
    };
  }
}

const regionOfSdk = (): Promise<string> => new S3Client().config.region().catch(() => 'us-east-1');

/** The SDK would refuse a wrong value at each write, in a way that looks like a passing fault. */
function hasChecksumSetting(profile: Profile): boolean {
  const value = sdkSetting('request_checksum_calculation', profile);
  if (value && !/^WHEN_(SUPPORTED|REQUIRED)$/i.test(value)) {
    throw new UsageError(
      'AWS_REQUEST_CHECKSUM_CALCULATION, or its like in the profile, must be WHEN_SUPPORTED or WHEN_REQUIRED.',
    );
  }
  return Boolean(value);
}

/** Leaves out the secrets that either address may hold. */
function describeServer(endpoint: string | undefined, region: string): string {
  const address = endpoint ?? `https://s3.${region}.amazonaws.com`;
  if (!/^https?:/i.test(address) || !URL.canParse(address)) {
    throw new UsageError(
      "The S3 endpoint is not an http:// or https:// address. Check AWS_ENDPOINT_URL, the profile's endpoint_url and the region.",
    );
  }
  const server = withoutSecret(endpoint ?? 'Amazon S3');
  const proxy = findProxy(address);
  return proxy ? `${server} (through the proxy ${proxy.host})` : server;
}
