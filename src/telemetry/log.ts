// All that a command says on standard error: lines of text, a progress bar on a terminal, or JSON in a pod.
import type { Settings } from '../config/schema.js';

export interface Log {
  info(message: string): void;
  warn(message: string): void;
  error(message: string, stack?: string): void;
  progress(stage: string, done: number, total: number): void;
}

const PROGRESS_EVERY_MS = 5000;

export async function openLog(format: Settings['log']['format']): Promise<Log> {
  if (format === 'json' || (format === 'auto' && process.env.KUBERNETES_SERVICE_HOST)) return jsonLog();
  return process.stderr.isTTY ? terminalLog() : textLog(() => undefined);
}

/** Shows control characters, so that a name or a value from the input cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (char) => {
    const escaped = JSON.stringify(char).slice(1, -1);
    return escaped === char ? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}` : escaped;
  });
}

function textLog(beforeLine: () => void): Log {
  const write = (line: string): void => {
    beforeLine();
    process.stderr.write(`${printable(line)}\n`);
  };
  return {
    info: write,
    warn: (message) => write(`warning: ${message}`),
    error: (message, stack) => [`error: ${message}`, ...(stack?.split('\n') ?? [])].forEach(write),
    progress: occasionally((stage, done, total) => write(`${stage}: ${done} of ${total} tasks done`)),
  };
}

async function terminalLog(): Promise<Log> {
  const { SingleBar, Presets } = await import('cli-progress');
  const format = '{stage} {bar} {value}/{total} tasks';
  const bar = new SingleBar({ format, clearOnComplete: true, linewrap: true }, Presets.shades_classic);
  const progress: Log['progress'] = (stage, done, total) => {
    if (!bar.isActive) bar.start(total, done, { stage });
    bar.update(done);
    if (done === total) bar.stop();
  };
  return { ...textLog(() => bar.stop()), progress };
}

async function jsonLog(): Promise<Log> {
  const { default: pino } = await import('pino');
  const logger = pino(
    { base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    pino.destination({ dest: 2, sync: true }),
  );
  return {
    info: (message) => logger.info(message),
    warn: (message) => logger.warn(message),
    error: (message, stack) => logger.error({ stack }, message),
    progress: occasionally((stage, done, total) =>
      logger.info({ stage, done, total }, `${stage}: ${done} of ${total} tasks done`),
    ),
  };
}

/** Passes on the start and end of a stage, and a change every few seconds. */
function occasionally(show: Log['progress']): Log['progress'] {
  let last = { line: '', atMs: 0 };
  return (stage, done, total) => {
    const line = `${stage} ${done} ${total}`;
    const isDue = done === 0 || done === total || Date.now() - last.atMs >= PROGRESS_EVERY_MS;
    if (line === last.line || !isDue) return;
    last = { line, atMs: Date.now() };
    show(stage, done, total);
  };
}
