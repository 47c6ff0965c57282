import { pattern, remembered, text, url } from './setting.js';

export const CATALOG_SETTINGS = {
  glue: {
    database: remembered(
      pattern(
        /^[a-z0-9_-]{1,255}$/,
        'a name of small letters, digits, underscores and hyphens',
        text('', 'The database in AWS Glue whose tables follow each commit. It is created if need be.', {
          flag: '--glue-database <name>',
        }),
      ),
    ),
    region: text('', "Glue's region; that of s3.region or of the AWS profile when empty."),
    endpoint: url("Glue's address; AWS_ENDPOINT_URL_GLUE, AWS_ENDPOINT_URL or Amazon's own when empty."),
  },
};
