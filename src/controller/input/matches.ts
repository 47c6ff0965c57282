// Reads the corrections of `--matches`, a CSV file that people edit in a spreadsheet. Each run reads it again, and the
// commit keeps its rows for the commands that have no input.
import type { InfoRecord } from 'csv-parse';
import { decodeText } from '../../encoding.js';
import { messageOf, UsageError } from '../../errors.js';
import { repairText } from '../../input/fields/repair-text.js';
import type { Commit, SongCorrection } from '../../ledger/commits/commit.js';
import { titleKey } from '../../ledger/row-files/join-keys.js';
import { splitLast, type Stores } from '../../store/location.js';
import { formatCount, guardFormula } from '../../text.js';

const COLUMNS = ['song_title', 'artist_name', 'song_id'];
const SEPARATORS = [',', ';', '\t', '|'];
/** Each commit and each reducer holds them all. */
const MOST_CORRECTIONS = 100_000;

interface CsvHeader {
  /** From 1. */
  line: number;
  separator: string;
  cells: number;
  /** The index of each of `COLUMNS`. */
  places: number[];
  /** It has spaces after its separators, as a file that was typed may. Otherwise a title's spaces are its own. */
  isPadded: boolean;
}

export interface MatchesFile {
  matches: SongCorrection[];
  warning?: string;
  /** What is wrong with a file that the lake has read before. A run first stores its logs, which may expire. */
  fault?: UsageError;
}

/** @throws A UsageError if a file that is new to the lake cannot be used. */
export async function readMatches(stores: Stores, location: string, last: Commit | undefined): Promise<MatchesFile> {
  if (location === '') return { matches: [] };
  const known = last?.settings.matches === location ? (last.matches ?? []) : undefined;
  const { parent, name } = splitLast(location);
  const store = await stores.open(parent);
  const bytes = (await store.stat(name)) && (await store.get(name));
  if (!bytes) {
    if (!known) throw new UsageError(`Cannot use --matches ${location}, as there is no such file.`);
    const warning = `${location} is gone, so the corrections that it had still apply. --unset matches takes them away.`;
    return { matches: known, warning };
  }
  try {
    return { matches: await parseMatches(bytes, location) };
  } catch (error) {
    if (known && error instanceof UsageError) return { matches: known, fault: error };
    throw error;
  }
}

/** The rows that have an id, each title and artist name once. */
export async function parseMatches(bytes: Buffer, location: string): Promise<SongCorrection[]> {
  const refusal = (cause: string): UsageError => new UsageError(`Cannot use --matches ${location}: ${cause}`);
  const text = decodeText(bytes);
  if (text === undefined || text.includes('\0'))
    throw refusal('it is neither UTF-8 nor UTF-16 with a byte-order mark. Save it as CSV in UTF-8.');
  const lines = text.split(/(?<=\n|\r(?!\n))/);
  const header = findHeader(lines, refusal);
  const rows = await parseRows(lines, header).catch((error: unknown) => {
    throw refusal(`it is not valid CSV (${messageOf(error)}).`);
  });

  const byPair = new Map<string, { correction: SongCorrection; line: number }>();
  for (const { record, info } of rows) {
    const [title = '', artistName = '', id = ''] = header.places.map((place) => record[place]);
    const songId = id.trim();
    if (songId === '' && record.slice(header.cells).some((cell) => cell.trim() !== ''))
      throw refusal(`line ${info.lines} has no song_id, and a cell to the right of the last column.`);
    if (songId === '') continue;
    if (title === '') throw refusal(`line ${info.lines} has a song_id and no song_title.`);
    const correction: SongCorrection = [title.normalize(), artistName.normalize(), songId];
    const earlier = byPair.get(describePair(correction));
    if (earlier && earlier.correction[2] !== songId)
      throw refusal(`lines ${earlier.line} and ${info.lines} give different ids to one title and artist name.`);
    byPair.set(describePair(correction), { correction, line: info.lines });
  }
  if (byPair.size > MOST_CORRECTIONS) throw refusal(`it has over ${formatCount(MOST_CORRECTIONS)} corrections.`);
  return [...byPair.keys()].sort().map((pair) => byPair.get(pair)!.correction);
}

/** The first line that names the three columns. Whatever stands above it is a title or a note. */
function findHeader(lines: readonly string[], refusal: (cause: string) => UsageError): CsvHeader {
  const toLetters = (name: string): string => name.toLowerCase().replace(/[\s"_-]/g, '');
  for (const [index, line] of lines.entries()) {
    for (const separator of SEPARATORS) {
      const unquoted = line.replace(/"[^"]*"/g, (quoted) => quoted.replaceAll(separator, '?'));
      const names = unquoted.split(separator).map(toLetters);
      const places = COLUMNS.map((column) => names.indexOf(toLetters(column)));
      if (places.includes(-1)) continue;
      const repeated = COLUMNS.find((column, at) => names.lastIndexOf(toLetters(column)) !== places[at]);
      if (repeated) throw refusal(`it has two columns named ${repeated}. Rename the one that should not count.`);
      return { line: index + 1, separator, cells: names.length, places, isPadded: unquoted.includes(`${separator} `) };
    }
  }
  throw refusal(`no line names the columns ${COLUMNS.join(', ')}. The output of ask unmatched has them.`);
}

async function parseRows(
  lines: readonly string[],
  header: CsvHeader,
): Promise<{ record: string[]; info: InfoRecord }[]> {
  const { parse } = await import('csv-parse/sync');
  // Empty lines take the place of those up to the header, so that the others keep their numbers.
  return parse('\n'.repeat(header.line) + lines.slice(header.line).join(''), {
    delimiter: header.separator,
    record_delimiter: ['\r\n', '\n', '\r'],
    trim: header.isPadded,
    relax_column_count: true,
    relax_quotes: true,
    info: true,
  }) as unknown as { record: string[]; info: InfoRecord }[];
}

const describePair = ([title, artistName]: SongCorrection): string => JSON.stringify([title, artistName]);

/** `ask` writes an apostrophe before a cell that looks like a formula, and in a spreadsheet text gets padded or garbled. */
function asPlayed(cell: string): string {
  const text = repairText(cell).normalize().trim();
  return guardFormula(text.slice(1)) === text ? text.slice(1) : text;
}

/** Each correction as it is written, and as a play may have it. Where two meet, the one that is written so counts. */
export function inAllForms(matches: readonly SongCorrection[]): SongCorrection[] {
  const others = matches.map(([title, artistName, id]): SongCorrection => [asPlayed(title), asPlayed(artistName), id]);
  return [...new Map([...others, ...matches].map((correction) => [describePair(correction), correction])).values()];
}

/**
 * The corrections that are new, and that no play has. Each part with a play of a new correction is built again, so the
 * reducers have seen them all.
 *
 * @param usedKeys The join keys of the corrections that those reducers applied.
 */
export function findUnused(
  before: readonly SongCorrection[],
  after: readonly SongCorrection[],
  usedKeys: ReadonlySet<number>,
): SongCorrection[] {
  const known = new Set(before.map(describePair));
  const added = after.filter((correction) => !known.has(describePair(correction)));
  if (added.length === 0) return [];
  const isUsed = (correction: SongCorrection): boolean =>
    inAllForms([correction]).some(([title, artistName]) => usedKeys.has(titleKey(title, artistName)));
  const changedKeys = new Set(listChangedKeys(before, after));
  return added.filter((one) => changedKeys.has(titleKey(one[0], one[1])) && !isUsed(one));
}

/** The join keys of the titles whose correction has come, gone or changed. */
export function listChangedKeys(before: readonly SongCorrection[], after: readonly SongCorrection[]): number[] {
  const [old, now] = [before, after].map(
    (matches) => new Map(inAllForms(matches).map((one) => [JSON.stringify(one), one])),
  );
  const changed = [...old!, ...now!].filter(([json]) => !(old!.has(json) && now!.has(json)));
  return changed.map(([, [title, artistName]]) => titleKey(title, artistName));
}
