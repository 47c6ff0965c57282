// How a commit stores its parts, so that its size follows what it changes and not the size of the lake.
//
// The parts become a list of items: one for each part, and one for each of its table files. The newest items are in the
// commit itself. When they are too many they move to a manifest, which later commits reuse, noting only which of its
// items they have replaced.

import pMap from 'p-map';
import { fillGroups } from '../collections/groups.js';
import type { Store } from '../store/store.js';
import { EMPTY_TABLE } from '../tables/table.js';
import type { ManifestFile, Part, TableFile } from './commit.js';
import { keysOfManifest, readManifestFile, writeManifestFile } from './manifest-files.js';
import { DamagedFileError, numbered, ownKey } from './own-files.js';

export const PART_MANIFESTS = ownKey('manifests');

const MOST_ITEMS = { inCommit: 200, inManifest: 10_000 };
/** A manifest is written again once this share of its items has been replaced. */
const MOST_REPLACED = 1 / 4;
/** A manifest with fewer items is merged into the next one that is written. */
const SMALL_MANIFEST = 1000;
const MANIFESTS_AT_ONCE = 4;

type PartHead = Omit<Part, 'files'>;

/** `of` names the part, in a way that stays the same when the part is made again with the same range. */
type PartItem = { of: string; part: PartHead } | { of: string; file: TableFile };

export interface PartManifest extends ManifestFile {
  /** The indexes of the items that no longer count. */
  replaced: number[];
}

export interface PartList {
  manifests: PartManifest[];
  items: PartItem[];
}

/** A list with the content of its manifests, by their keys. */
export interface OpenPartList extends PartList {
  contents: Map<string, PartItem[]>;
}

interface WithParts {
  number: number;
  parts: Part[];
  /** Absent before format 3. */
  partList?: OpenPartList;
}

const nameOf = ({ kind, range, files }: Part): string =>
  `${kind} ${kind === EMPTY_TABLE ? files[0]!.path : range.start}`;

export async function openPartList(lake: Store, list: PartList): Promise<OpenPartList> {
  const read = async (manifest: PartManifest): Promise<[string, PartItem[]]> => {
    const content = await readManifestFile<{ items: PartItem[] }>(lake, manifest);
    if (!content) throw new DamagedFileError(lake, manifest.key);
    return [manifest.key, content.items];
  };
  return { ...list, contents: new Map(await pMap(list.manifests, read, { concurrency: MANIFESTS_AT_ONCE })) };
}

export function partsIn(list: OpenPartList): Part[] {
  const parts = new Map<string, Part>();
  const items = [...list.manifests.flatMap((manifest) => itemsLeftIn(list, manifest)), ...list.items];
  for (const item of items) if ('part' in item) parts.set(item.of, { ...item.part, files: [] });
  for (const item of items) if ('file' in item) parts.get(item.of)!.files.push(item.file);
  return [...parts.values()];
}

function itemsLeftIn({ contents }: OpenPartList, { key, replaced }: PartManifest): PartItem[] {
  const gone = new Set(replaced);
  return contents.get(key)!.filter((_, index) => !gone.has(index));
}

/** Lists the parts of the next commit, and writes the manifests that this takes. */
export async function writePartList(lake: Store, next: WithParts, last: WithParts | undefined): Promise<OpenPartList> {
  const before = last?.partList ?? { manifests: [], items: [], contents: new Map<string, PartItem[]>() };
  const { added, isLeft } = compareParts(last?.partList ? last.parts : [], next.parts);
  const updated = before.manifests.map((manifest) => {
    const replaced = new Set(manifest.replaced);
    for (const [index, item] of before.contents.get(manifest.key)!.entries()) if (!isLeft(item)) replaced.add(index);
    return { ...manifest, replaced: [...replaced] };
  });
  const sizeOf = ({ key }: PartManifest): number => before.contents.get(key)!.length;
  const withItemsOf = (manifests: PartManifest[], items: PartItem[]): PartItem[] =>
    items.concat(manifests.flatMap((manifest) => itemsLeftIn(before, manifest)));

  const worn = updated.filter((manifest) => manifest.replaced.length >= sizeOf(manifest) * MOST_REPLACED);
  const reusable = updated.filter((manifest) => !worn.includes(manifest));
  const items = withItemsOf(worn, before.items.filter(isLeft).concat(added));
  const contentsOf = (manifests: PartManifest[]): OpenPartList['contents'] =>
    new Map(manifests.map(({ key }) => [key, before.contents.get(key)!]));
  if (items.length <= MOST_ITEMS.inCommit) return { manifests: reusable, items, contents: contentsOf(reusable) };

  const small = reusable.filter((manifest) => sizeOf(manifest) < SMALL_MANIFEST);
  const manifests = reusable.filter((manifest) => !small.includes(manifest));
  const contents = contentsOf(manifests);
  for (const group of fillGroups(withItemsOf(small, items), MOST_ITEMS.inManifest)) {
    const file = await writeManifestFile(lake, `${PART_MANIFESTS}/${numbered(next.number)}`, { items: group });
    await lake.flush(keysOfManifest(file));
    manifests.push({ ...file, replaced: [] });
    contents.set(file.key, group);
  }
  return { manifests, items: [], contents };
}

/** The items that are new, and a test for the old ones that still count. A part that is reused is the same object. */
function compareParts(last: Part[], next: Part[]): { added: PartItem[]; isLeft: (item: PartItem) => boolean } {
  const isReused = new Set(next);
  const reused = new Set<string>();
  const oldFiles = new Set<string>();
  const keyOf = (of: string, { path, content }: TableFile): string => `${of} ${path} ${content}`;
  for (const part of last) {
    if (isReused.has(part)) reused.add(nameOf(part));
    else for (const file of part.files) oldFiles.add(keyOf(nameOf(part), file));
  }

  const added: PartItem[] = [];
  const reusedFiles = new Set<string>();
  for (const part of next) {
    const of = nameOf(part);
    if (reused.has(of)) continue;
    const { files, ...head } = part;
    added.push({ of, part: head });
    for (const file of files) {
      if (oldFiles.has(keyOf(of, file))) reusedFiles.add(keyOf(of, file));
      else added.push({ of, file });
    }
  }
  return {
    added,
    isLeft: (item) => reused.has(item.of) || ('file' in item && reusedFiles.has(keyOf(item.of, item.file))),
  };
}
