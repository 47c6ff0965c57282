// A Job's pod runs for as long as any of its containers does, so a pod of ours asks its sidecars to end with it.
import { request } from 'node:http';
import { withoutSecret } from '../../config/setting.js';
import { codeOf, messageOf } from '../../errors.js';
import type { Log } from '../../telemetry/log.js';

const ANSWER_WITHIN_MS = 3000;
/** Nothing listens, as in any pod without that sidecar; or the sidecar quit before it answered. */
const GONE = ['ECONNREFUSED', 'ECONNRESET'];

/** Never fails. */
export async function endSidecars(quitUrls: string, log: Log): Promise<void> {
  const end = (url: string): Promise<void> =>
    post(url).catch((error: unknown) => {
      if (GONE.includes(codeOf(error) ?? '')) return;
      log.warn(
        `The sidecar at ${withoutSecret(url)} did not agree to quit (${messageOf(error)}), so this pod may not end.`,
      );
    });
  await Promise.all(quitUrls.split(',').filter(Boolean).map(end));
}

function post(url: string): Promise<void> {
  return new Promise((resolve, reject) => {
    // An agent of its own, so that no proxy is used.
    const call = request(url, { method: 'POST', agent: false, timeout: ANSWER_WITHIN_MS }, (response) => {
      response.resume();
      if ((response.statusCode ?? 0) < 300) resolve();
      else reject(new Error(`status ${response.statusCode}`));
    });
    call.on('timeout', () => call.destroy(new Error('no answer')));
    call.on('error', reject).end();
  });
}
