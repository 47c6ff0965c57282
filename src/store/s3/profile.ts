import { getProfileName, loadSharedConfigFiles, parseKnownFiles } from '@smithy/core/config';
import { UsageError } from '../../errors.js';

type Service = 's3' | 'glue';

/** A profile of the AWS CLI's files. */
export interface Profile {
  name: string;
  /** Empty if there is no such profile. */
  values: Record<string, string | undefined>;
  /** Its `endpoint_url` for each service. */
  endpoints: Record<Service, string | undefined>;
}

/** @param chosen A profile that has to exist. When empty, the one that AWS_PROFILE names, or the default. */
export async function readProfile(chosen: string): Promise<Profile> {
  const name = getProfileName({ profile: chosen });
  const values = (await parseKnownFiles({}))[name];
  // The SDK would go on to the machine's role, and read as somebody else.
  if (chosen && !values) throw new UsageError(`s3.input.profile is "${name}", but the AWS files have no such profile.`);
  const { configFile } = await loadSharedConfigFiles();
  const endpointFor = (service: Service): string | undefined =>
    configFile[`services.${values?.services}`]?.[`${service}.endpoint_url`] ?? values?.endpoint_url;
  return { name, values: values ?? {}, endpoints: { s3: endpointFor('s3'), glue: endpointFor('glue') } };
}

/** One of the SDK's settings, from its variable (`AWS_` and the name in capitals) or else the profile. */
export const sdkSetting = (name: string, profile: Profile): string | undefined =>
  process.env[`AWS_${name.toUpperCase()}`] || profile.values[name];

/** The endpoint that the AWS CLI would use for a service, if it is not Amazon's own. */
export function configuredEndpoint(profile: Profile, service: Service): string | undefined {
  if (sdkSetting('ignore_configured_endpoint_urls', profile) === 'true') return undefined;
  return (
    process.env[`AWS_ENDPOINT_URL_${service.toUpperCase()}`] ||
    process.env.AWS_ENDPOINT_URL ||
    profile.endpoints[service]
  );
}
