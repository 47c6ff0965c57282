import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadSettings } from '#src/config/load.js';
import { withoutChanging } from '#src/controller/dry-run.js';
import { runPipeline } from '#src/controller/run.js';
import { eraseFromLake } from '#src/history/erase.js';
import { exportUser } from '#src/history/export.js';
import { forgetFiles, rollBack } from '#src/history/requests.js';
import { createTag, deleteTag } from '#src/history/tags.js';
import { repairLake } from '#src/history/verify/verify.js';
import { Stores } from '#src/store/location.js';
import { newRunReport } from '#src/telemetry/run-report.js';
import { runTask } from '#src/worker.js';
import { filesIn, tempFolder } from './files.js';

export const SILENT = { info() {}, warn() {}, error() {}, progress() {} };

/** Runs tasks in this thread, so that a test's stores reach them too. `copies` attempts of each run at once. */
export const inThisThread = (stores, copies = 1) => ({
  maxTasks: Infinity,
  async adopt() {},
  async close() {},
  async run({ lake, scratch, folder, subjects }) {
    for (const index of subjects.keys()) {
      await Promise.all(Array.from({ length: copies }, () => runTask(stores, { lake, scratch, folder, index })));
    }
  },
});

/** Stores in which `around(call, proceed)` stands before every operation. */
export function interceptedStores(settings, around) {
  const stores = new Stores(settings.s3);
  if (!around) return stores;
  const wrap = (store, method) => {
    const call = (args) => ({
      method,
      location: store.location,
      key: typeof args[0] === 'string' ? args[0] : args[0]?.key,
      args,
    });
    if (method !== 'list' && method !== 'read') return (...args) => around(call(args), () => store[method](...args));
    return async function* (...args) {
      yield* await around(call(args), async () => {
        const items = [];
        for await (const item of store[method](...args)) items.push(item);
        return items;
      });
    };
  };
  for (const way of ['open', 'openInput']) {
    const open = stores[way].bind(stores);
    stores[way] = async (location) =>
      new Proxy(await open(location), {
        get: (store, name) => (typeof store[name] === 'function' ? wrap(store, name) : store[name]),
      });
  }
  return stores;
}

/**
 * Starts a run that stops dead, heartbeat and all, just before the operation that `isMoment` picks.
 *
 * @param start Takes the run's options.
 * @param onceAwake Stands before that operation and all later ones.
 * @returns What wakes the run, and resolves to its report or its error.
 */
export async function pausedAt(isMoment, start, onceAwake = (call, proceed) => proceed()) {
  let wake, reached, asleep;
  const atMoment = new Promise((resolve) => (reached = resolve));
  const around = async (call, proceed) => {
    if (!asleep && isMoment(call)) {
      asleep = new Promise((resolve) => (wake = resolve));
      reached();
    }
    if (!asleep) return proceed();
    await asleep;
    return onceAwake(call, proceed);
  };
  const ended = start({ around }).catch((error) => error);
  await atMoment;
  return () => (wake(), ended);
}

/** One run in this process. Resolves to its report; an error carries the report too. */
export const runJob = (flags, options) =>
  withRunOptions(flags, options, async (run) => {
    await runPipeline(run, { dryRun: options?.dryRun });
    return run.report;
  });

/** One erasure in this process, from the lake that `flags.output` names. */
export const eraseUsers = (flags, ids, { isDeferred = false, anonymize, ...options } = {}) =>
  withRunOptions(flags, options, async (run) =>
    eraseFromLake(run, await run.stores.open(flags.output), { ids, mode: isDeferred ? 'later' : 'now', anonymize }),
  );

/** What `erase --dry-run` says of the lake that `flags.output` names. */
export const previewErasure = (flags, ids) =>
  withRunOptions(flags, {}, async (run) =>
    withoutChanging(run, await run.stores.open(flags.output), (lake) =>
      eraseFromLake(run, lake, { ids, mode: 'dryRun' }),
    ),
  );

/** One `tag` in this process. */
export const tag = (flags, name, { commit, isDeleted = false, ...options } = {}) =>
  withRunOptions(flags, options, async (run) =>
    (isDeleted ? deleteTag : createTag)(run, await run.stores.open(flags.output), name, commit),
  );

/** The lines that `export` writes. */
export const exportLines = (flags, id, options) =>
  withRunOptions(flags, options, async (run) => {
    const folder = tempFolder();
    await exportUser(
      run,
      await run.stores.open(flags.output),
      { text: String(id), origin: 'the id' },
      join(folder, 'out'),
    );
    return readFileSync(join(folder, 'out'), 'utf8')
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  });

/** One rollback in this process. Its result also has the warnings. */
export const rollBackTo = (flags, to, { paths = [], mode = 'now', ...options } = {}) =>
  withRunOptions(flags, options, async (run) => ({
    ...(await rollBack(run, await run.stores.open(flags.output), { to, paths, mode })),
    warnings: run.report.warnings,
  }));

/** One `forget` in this process. Its result also has the warnings. */
export const forget = (flags, paths, { mode = 'now', ...options } = {}) =>
  withRunOptions(flags, options, async (run) => ({
    ...(await forgetFiles(run, await run.stores.open(flags.output), { paths, mode })),
    warnings: run.report.warnings,
  }));

/** One `verify --repair` in this process. Its result also has the warnings. */
export const repair = (flags, options) =>
  withRunOptions(flags, options, async (run) => ({
    ...(await repairLake(run, await run.stores.open(flags.output))),
    warnings: run.report.warnings,
  }));

/** The variable that gives a process other sizes than those of TUNING in src/config/schema.ts. */
export const tuningEnv = (sizes) => ({ SPARKIFY_TEST_TUNING: JSON.stringify(sizes) });

/** Takes keys such as `tuning.sliceBytes` among the settings. */
function loadTunedSettings(all) {
  const flags = {};
  const sizes = {};
  for (const [key, value] of Object.entries(all)) {
    if (key.startsWith('tuning.')) sizes[key.slice('tuning.'.length)] = value;
    else flags[key] = value;
  }
  return loadSettings({ flags, env: tuningEnv(sizes) });
}

async function withRunOptions(
  flags,
  { around, copies, openRunner, signal = new AbortController().signal, log, runId } = {},
  work,
) {
  const settings = loadTunedSettings(flags);
  const [stores, report] = [interceptedStores(settings, around), newRunReport(runId)];
  const fullLog = { ...SILENT, ...log };
  const runner = openRunner ? openRunner(settings, fullLog) : inThisThread(stores, copies);
  try {
    return await work({ settings, stores, runner, report, signal, log: fullLog });
  } catch (error) {
    throw Object.assign(error, { report });
  } finally {
    await runner.close();
  }
}

export function readJsonLines(folder) {
  const lines = folder
    ? filesIn(folder).flatMap((name) => readFileSync(join(folder, name), 'utf8').trimEnd().split('\n'))
    : [];
  return lines.map((line) => JSON.parse(line));
}
