import { pattern, remembered, text, url } from './setting.js';

export const CATALOG_SETTINGS = {
  glue: {
    database: remembered(
      pattern(
        // A lake that already has a name with a hyphen keeps it. `setupOfRun` refuses a new one.
        /^[a-z0-9_-]{1,255}$/,
        'a name of small letters, digits and underscores',
        text('', 'The database in AWS Glue whose tables follow each commit. It is created if need be.', {
          flag: '--glue-database <name>',
        }),
      ),
    ),
    region: remembered(text('', "Glue's region. At first it is that of s3.region, AWS_REGION or the AWS profile.")),
    endpoint: remembered(
      url(
        "Glue's address. At first it is that of AWS_ENDPOINT_URL_GLUE, AWS_ENDPOINT_URL or the AWS profile, or else Amazon's own.",
      ),
    ),
  },
};
