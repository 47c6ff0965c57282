// Searches what else `--input` holds, beside the song_data and log_data at its top. With nothing else, it lists nothing.
import { UsageError } from '../../errors.js';
import { isWithin, parseS3 } from '../../store/location.js';
import { locate, OWN_FOLDER, type Store } from '../../store/store.js';
import type { InputKind } from '../../tables/table.js';
import { nameSome } from '../../text.js';
import { isArchiveName, isHidden, isMarker, usualKindOf } from '../names.js';
import type { Exclusion } from './patterns.js';

/** How far a search goes that no input depends on. A listing on S3 takes a request for each 1,000 files. */
const LIMITS_ON_S3 = { folders: 20, filesInEach: 3000 };
const LIMITS_ON_DISK = { folders: 1000, filesInEach: 100_000 };
const NO_LIMITS = { folders: Infinity, filesInEach: Infinity };
/** A usual name, or one such as `log_data_eu` or `old-song-data`. */
const LIKE_A_USUAL_NAME = /(?<![a-z])(song|log)s?[-_ ]?data(?![a-z])/i;
const LIKE_A_FILE_NAME = /\.[a-z]\w*$/i;

export interface Bounds {
  /** The lake, which holds no input however large it is. */
  lake: string;
  /** The locations that flags name, which are listed anyway. */
  named: string[];
  isExcluded: Exclusion;
}

/** A folder or an archive that is not empty, and whose name says that it may hold input. */
interface Candidate {
  kind: InputKind;
  file: string;
  bytes: number;
}

export interface Neighbours {
  /** The folders and archives further down that have a usual name and are not hidden. */
  usualKeys: string[];
  candidates: Candidate[];
  warnings: string[];
}

/**
 * @param top The names at the top of the store.
 * @param isNeeded A kind of input is not at the top, so the search has no limits.
 */
export async function searchNeighbours(
  store: Store,
  top: string[],
  bounds: Bounds,
  isNeeded: boolean,
): Promise<Neighbours> {
  const { lake, named, isExcluded } = bounds;
  const isLeftOut = (key: string): boolean => isMarker(key) || isExcluded(key, locate(store, key));
  const usualKeys = new Set<string>();
  const candidates = new Map<string, Candidate>();
  const note = (key: string, size: number): void => {
    const parts = key.split('/');
    const usualKey = parts.slice(0, parts.findIndex(usualKindOf) + 1).join('/');
    if (usualKey !== '' && !isHidden(usualKey)) usualKeys.add(usualKey);
    const folders = isArchiveName(key) ? parts : parts.slice(0, -1);
    const depth = folders.findIndex((name) => LIKE_A_USUAL_NAME.test(name));
    if (depth < 0 || size === 0 || isLeftOut(key)) return;
    const file = locate(store, usualKey || parts.slice(0, depth + 1).join('/'));
    const kind = usualKindOf(usualKey.split('/').at(-1)!) ?? (/song/i.test(parts[depth]!) ? 'songs' : 'logs');
    candidates.set(file, { kind, file, bytes: size + (candidates.get(file)?.bytes ?? 0) });
  };

  const hasUsualName = top.some(usualKindOf);
  const known = isNeeded ? [lake] : [lake, ...named];
  const others = top.filter((name) => !usualKindOf(name) && !isLeftOut(name) && !known.includes(locate(store, name)));
  const likelyFolders = others.filter((name) => !LIKE_A_FILE_NAME.test(name));
  const likelyFiles = others.filter((name) => LIKE_A_FILE_NAME.test(name));
  const limits = isNeeded ? NO_LIMITS : parseS3(store.location) ? LIMITS_ON_S3 : LIMITS_ON_DISK;
  const unsearched = likelyFolders.slice(limits.folders);
  for (const folder of hasUsualName ? [...likelyFolders, ...likelyFiles].slice(0, limits.folders) : ['']) {
    const archive = isArchiveName(folder) && LIKE_A_USUAL_NAME.test(folder) && (await store.stat(folder));
    if (archive) note(archive.key, archive.size);
    let files = 0;
    let holdsLake = isWithin(lake, locate(store, folder));
    try {
      for await (const { key, size } of store.list(folder)) {
        if (++files > limits.filesInEach) break;
        holdsLake ||= key.includes(`/${OWN_FOLDER}/`);
        note(key, size);
      }
    } catch (error) {
      // A neighbour of the input that this user may not list, such as lost+found, is not input.
      if (!hasUsualName || !(error instanceof UsageError)) throw error;
    }
    if (files > limits.filesInEach && !holdsLake) unsearched.push(folder);
  }
  const warning = `There is too much in ${store.location} to search all of ${nameSome(unsearched)} for more input. Name any with --songs or --logs, and leave the rest out with --exclude.`;
  return {
    usualKeys: [...usualKeys].sort(),
    candidates: [...candidates.values()],
    warnings: unsearched.length > 0 ? [warning] : [],
  };
}
