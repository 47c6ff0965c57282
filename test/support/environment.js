// Loaded before every test: nothing may reach a real account, cluster or metadata address.
import { devNull } from 'node:os';
import fc from 'fast-check';
// Makes the temporary folder in mocha's own process, before its workers start.
import './files.js';

for (const name of Object.keys(process.env)) {
  if (/^(AWS_|SPARKIFY_|KUBERNETES_|KUBECONFIG$|npm_lifecycle_event$)/.test(name)) delete process.env[name];
}
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_ACCESS_KEY_ID: 'TESTACCESSKEY',
  AWS_SECRET_ACCESS_KEY: 'test-secret-not-to-be-shown',
  AWS_REGION: 'us-east-1',
  AWS_ENDPOINT_URL: 'http://127.0.0.1:1',
  AWS_CONFIG_FILE: devNull,
  AWS_SHARED_CREDENTIALS_FILE: devNull,
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  KUBECONFIG: devNull,
});
// A machine's proxy stays for installing tools, but cannot reach the tests' own servers.
if (Object.keys(process.env).some((name) => /^(https?|all)_proxy$/i.test(name))) {
  process.env.no_proxy = `${process.env.no_proxy ?? process.env.NO_PROXY ?? ''},127.0.0.1,localhost`;
}
fc.configureGlobal({ seed: Number(process.env.TEST_SEED ?? 20181101), includeErrorInReport: true });
