// The command `check`, which finds a missing permission before a night's run does.
import { Option } from 'commander';
import pMap from 'p-map';
import { DataError } from '../errors.js';
import type { Listing } from '../input/discover.js';
import type { InputFile } from '../input/packed-files.js';
import { LakeLog } from '../ledger/commits/log.js';
import { parseS3 } from '../store/location.js';
import { ArchivedError, readWhole, type Store } from '../store/store.js';
import { countOf } from '../text.js';
import { type Context, defineCommand } from './command.js';
import { print } from './printing.js';

const FIRST_BYTE = { start: 0, end: 1 };

export const check = defineCommand<{ drain?: boolean }>({
  usage: 'check',
  summary: 'Try every kind of request that a run or a drain makes, without running.',
  settings: [
    'formats',
    'catalog.glue.database',
    'catalog.rest.url',
    'catalog.rest.namespace',
    'catalog.rest.warehouse',
    'kafka.tls.enabled',
    'drain.from',
  ],
  leading: {
    'A run:': ['input', 'output', 'songs', 'logs'],
    'A drain:': ['kafka.brokers', 'drain.raw', 'drain.clean'],
  },
  options: [new Option('--drain', 'Check the drain, where the settings also name a lake.')],
  examples: [
    'check --input s3://sparkify/raw --output s3://sparkify/lake',
    'check --brokers kafka:9092 --raw s3://sparkify-raw --clean s3://sparkify-clean',
  ],
  async action(context) {
    const { settings, options, log } = context;
    const hasDrain = Boolean(settings.drain.raw || settings.drain.clean);
    if (options.drain || (hasDrain && !settings.output)) {
      const { checkDrain } = await import('../drain/drain.js');
      for (const line of await checkDrain(context)) print(line);
      return;
    }
    await checkRun(context);
    if (hasDrain) log.info('The settings also name a drain, which "check --drain" checks.');
  },
});

async function checkRun({ stores, settings, log }: Context<unknown>): Promise<void> {
  const { openOutput, previewInput } = await import('../controller/list.js');
  const { placeOf } = await import('../input/locations.js');
  const { checkCatalogs } = await import('../controller/catalog.js');
  const { readRefusal } = await import('../ledger/refusal.js');

  const lake = await openOutput(stores, settings);
  await lake.checkWritable();
  await lake.checkAccess?.();
  const commit = (await new LakeLog(lake).latest())?.commit;
  const { listed } = await previewInput(stores, settings, { commit, refusal: await readRefusal(lake, commit) });
  const archived: ArchivedError[] = [];
  for (const listing of listed.listings) {
    await tryFiles(await stores.openInput(listing.root), listing, (error) => archived.push(error));
    print(`Can read ${placeOf(listing)}`);
  }
  print(`Can write ${lake.location}`);
  for (const title of await checkCatalogs({ settings, stores }, lake, commit)) print(`Can update the ${title}`);
  if (archived.length === 0) return;
  const message = `${archived[0]!.message} Archived in all: ${countOf(archived.length, 'file')}.`;
  // A first run reads every file. A later one may have no need of these.
  if (!commit && !settings.read.allowUnreadable) throw new DataError(message);
  log.warn(message);
}

/** Reads from the first file, and from each one that is in cold storage. */
async function tryFiles(store: Store, listing: Listing, onArchived: (error: ArchivedError) => void): Promise<void> {
  const coldKeys = new Set<string>();
  if (parseS3(store.location)) {
    for await (const { key, isCold } of store.list(listing.key)) if (isCold) coldKeys.add(key);
  }
  const tryFile = async (file: InputFile): Promise<void> => {
    try {
      await readWhole(store.read(file, FIRST_BYTE));
    } catch (error) {
      if (!(error instanceof ArchivedError)) throw error;
      onArchived(error);
    }
  };
  const tried = [...listing.files].filter(({ key }, index) => index === 0 || coldKeys.has(key));
  await pMap(tried, tryFile, { concurrency: store.concurrency });
}
