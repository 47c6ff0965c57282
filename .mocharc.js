import { TITLES_TO_RUN } from './test/support/tier.js';

export default {
  recursive: true,
  extension: ['.test.js'],
  require: ['test/support/environment.js'],
  reporter: 'test/support/reporter.js',
  grep: TITLES_TO_RUN,
  timeout: 120_000,
};
