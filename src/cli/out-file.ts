// The file that `--out` names, on disk or on S3. It is never a part of a lake or of its input, by whatever name.
import { existsSync, lstatSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { makeTempFolder } from '../analytics/download.js';
import { rememberedEntries, rememberedValue } from '../config/remembered.js';
import type { Settings } from '../config/schema.js';
import { itemsOf } from '../config/setting.js';
import { codeOf, explainFileError, UsageError } from '../errors.js';
import { listUnlessGone } from '../input/locations.js';
import { createMatcher, INPUT_KINDS, isArchiveName, splitPattern, usualKindOf } from '../input/names.js';
import { ERASURE_COUNT_KEY } from '../ledger/commits/own-files.js';
import type { Ledger } from '../ledger/ledger.js';
import { isInOwnFolders } from '../publish/formats.js';
import { canonical, isWithin, parseS3, splitLast, type Stores } from '../store/location.js';
import { OWN_FOLDER, type Store } from '../store/store.js';
import { schemaOf } from '../tables/schema.js';
import { printable } from '../telemetry/log.js';
import type { Context } from './command.js';
import { print } from './printing.js';

/** A file or folder in which `--out` may not write. */
interface Reserved {
  title: string;
  location: string;
  /** Without it, every path below the location. */
  covers?: (path: string) => boolean;
}

/**
 * The file is replaced only once all of it is known, so a query that fails leaves an older one as it was.
 *
 * @param produce Writes the content to a temporary file.
 */
export async function writeOutFile(
  { settings, stores, signal }: Context<unknown>,
  lake: Store,
  given: string,
  produce: (path: string) => Promise<void>,
): Promise<void> {
  const location = canonical(given);
  for (const reserved of await findReserved(lake, settings)) {
    if (await holds(stores, reserved, location))
      throw new UsageError(`${location} belongs to ${reserved.title} ${reserved.location}. Choose another --out.`);
  }
  refuseLakeFolders(location, '--out');
  const { folder, remove } = await makeTempFolder();
  const draft = join(folder, 'out');
  try {
    await produce(draft).catch((error: unknown) => {
      throw codeOf(error) ? explainFileError(error, 'write the temporary file', draft) : error;
    });
    signal.throwIfAborted();
    const { parent, name } = splitLast(followLinks(location));
    await (await stores.open(parent)).putFile(name, draft);
  } finally {
    remove();
  }
  print(`Wrote ${printable(location)}`);
}

/** Refuses a place on disk where only the runs of some lake may write, whichever lake that is. */
export function refuseLakeFolders(location: string, flag: string): void {
  if (parseS3(location)) return;
  const place = followLinks(location);
  for (let lake = dirname(place); lake !== dirname(lake); lake = dirname(lake)) {
    const isOwn = isInOwnFolders(place, lake, schemaOf({ events: true })) || place === join(lake, ERASURE_COUNT_KEY);
    if (isOwn && existsSync(join(lake, OWN_FOLDER)))
      throw new UsageError(`${location} belongs to the lake ${lake}. Choose another ${flag}.`);
  }
}

/** The lake, and the input that it remembers or that the settings name. */
async function findReserved(lake: Store, settings: Settings): Promise<Reserved[]> {
  const { openLedger, readLedgerSources } = await import('../ledger/refusal.js');
  const sources = await readLedgerSources(lake);
  const remembered = sources.commit?.settings ?? {};
  const reserved: Reserved[] = [{ title: 'the lake', location: lake.location }];
  const title = "the lake's input";
  const inputs = [rememberedValue<string>(remembered, 'input'), settings.input].filter(Boolean);
  for (const location of inputs.map(canonical)) {
    // An input that holds the lake is a project's folder or a whole bucket, where other files are at home too.
    const isShared = isWithin(followLinks(lake.location), followLinks(location));
    reserved.push({ title, location, covers: isShared ? hasNameOfInput : undefined });
  }
  const named = INPUT_KINDS.flatMap((kind) => [...rememberedEntries(remembered, kind), ...itemsOf(settings[kind])]);
  for (const location of named.map(canonical)) {
    reserved.push({ title, location });
    const split = splitPattern(location);
    if (split) reserved.push({ title, location: canonical(split.base), covers: await createMatcher([split.pattern]) });
  }
  const matches = rememberedValue<string>(remembered, 'matches');
  if (matches) reserved.push({ title: `${title}, as the file of --matches`, location: canonical(matches) });
  // A lake of an older format, or one whose runs were all refused, remembers no location until its next commit.
  if (!['input', ...INPUT_KINDS].some((key) => key in remembered))
    for (const location of await findPlacesRead(openLedger(lake, sources))) reserved.push({ title, location });
  return reserved;
}

/** Each file in the ledger, or the song_data or log_data that it lies in. */
async function findPlacesRead(ledger: Ledger): Promise<Set<string>> {
  const places = new Set<string>();
  for await (const { entry } of ledger.entries(() => true)) {
    const parts = entry.name.split('/');
    const depth = parts.findLastIndex(usualKindOf);
    places.add(depth < 0 ? entry.name : parts.slice(0, depth + 1).join('/'));
  }
  return places;
}

const hasNameOfInput = (path: string): boolean => isArchiveName(path) || path.split('/').some(usualKindOf);

async function holds(stores: Stores, { location, covers = () => true }: Reserved, file: string): Promise<boolean> {
  const liesIn = (inner: string, outer: string): boolean =>
    isWithin(inner, outer) && covers(inner.slice(outer.length + 1));
  if (liesIn(file, location) || liesIn(followLinks(file), followLinks(location))) return true;
  if (parseS3(file) || parseS3(location)) return false;
  // Only a search finds the hard links to a file, and the symbolic links that lead to it from inside.
  const findVersion = async (path: string): Promise<string | undefined> =>
    (await (await stores.open(dirname(path))).stat(basename(path)))?.version;
  const version = await findVersion(file);
  if (version === undefined) return false;
  if (version === (await findVersion(location))) return true;
  for await (const object of listUnlessGone(await stores.open(location), ''))
    if (object.version === version && covers(object.key)) return true;
  return false;
}

/** Where a write to a canonical location would land, even if nothing is there yet. */
function followLinks(location: string): string {
  if (parseS3(location)) return location;
  try {
    const target = statSync(location, { throwIfNoEntry: false });
    // A device or a pipe, such as /dev/stdout, may have no other name.
    if (target) return target.isFile() || target.isDirectory() ? realpathSync.native(location) : location;
    const parent = followLinks(dirname(location));
    const isLink = lstatSync(location, { throwIfNoEntry: false })?.isSymbolicLink();
    return isLink ? followLinks(resolve(parent, readlinkSync(location))) : join(parent, basename(location));
  } catch {
    // A path that cannot be followed cannot be written either, and the write says why.
    return location;
  }
}
