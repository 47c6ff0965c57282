import { pattern, text, url } from './setting.js';

export const METRICS_SETTINGS = {
  pushgateway: url('A Prometheus Pushgateway to tell about each run.', { flag: '--pushgateway <url>' }),
  job: pattern(/^[\w.-]+$/, 'letters, digits, _, . and -', text('sparkify-etl', 'The job label of pushed metrics.')),
  instance: text('', 'The instance label, which keeps installations that share a Pushgateway apart.'),
};
