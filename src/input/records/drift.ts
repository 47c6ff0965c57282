// Drift is a change in what a producer writes. It often reaches only a part of a file, as when an app is rolled out in
// stages. This file judges the counts of one document, and names the setting that would mend what it finds. A finding
// may name keys, and quotes no value.
import { plainName } from '../../config/setting.js';
import type { Finding } from '../../telemetry/run-report.js';
import { shellWord } from '../../telemetry/shell.js';
import { countOf, formatCount } from '../../text.js';
import { countFields, OPTIONAL_FIELDS } from '../fields/row-reader.js';
import { MS_PLAYED_FIELD } from '../fields/usual-reader.js';
import { convert, toDouble } from '../fields/values.js';
import { NOT_LEGACY } from '../json/parse.js';
import { adviseOnList } from '../json/record-lists.js';
import type { DocumentCounts, KeyCounts } from './document-counts.js';
import { lastPlainName } from './keys.js';
import { FIRST_LIKELY_YEAR, LENGTH_FIELDS, MAX_EVENT_KINDS } from './profile.js';
import { type ExpectedField, keysOfField, type TypedReader } from './typed-reader.js';

/** A row is of little use without these. They are missed even where no key has taken their place. */
const MAIN_FIELDS = ['userId', 'song', 'artist', 'title', 'artist_name'];
/** These may be empty throughout as long as their key is there, as in a file of guests or of one song. */
const MAY_BE_EMPTY = ['userId', 'title', 'artist_name', 'year', 'firstName', 'lastName', 'gender'];
/** A guest has none of these. */
const USER_FIELDS = ['userId', 'firstName', 'lastName', 'gender'];
/** Mapped input that lacks more fields than this is of another make, and has not just renamed some. */
const FEW_FIELDS = 3;
/** A number that is no epoch time may fall far from the true times: 2024030110, as seconds, is in 2034. */
const MAX_GAP_YEARS = 8;
/** A length above this is taken for milliseconds. */
const LONGEST_SONG_SECONDS = 3600;
const SHOWN = { keys: 12, chars: 40 };
const OTHER_TIME = '--field ts=KEY takes the time from another key';

type Rule = (counts: DocumentCounts, typed: TypedReader) => string | undefined;

const RULES: [kind: string, describe: Rule][] = [
  ['not_events', describeNonEvents],
  ['not_plays', describeOtherPages],
  ['no_page', describeMissingPage],
  ['missing_field', describeMissingFields],
  ['mostly_rejected', describeRejects],
  ['mixed_encoding', describeMixedEncoding],
  ['large_object', describeLargeObject],
  ['early_time', describeEarlyTimes],
  ['unusual_value', describeDistantTimes],
  ['unusual_value', describeLevels],
  ['unusual_value', describeBadTimes],
  ['unusual_value', describeMisfits],
];

export function findDrift(file: string, counts: DocumentCounts, typed: TypedReader): Finding[] {
  const findings: Finding[] = [];
  for (const [kind, describe] of RULES) {
    const cause = describe(counts, typed);
    if (cause !== undefined) findings.push({ kind, file, cause });
  }
  return findings;
}

/** The first few keys, quoted, since a key can hold anything. */
export function describeKeys(keys: Iterable<string>): string {
  const all = [...keys];
  const shown = all.slice(0, SHOWN.keys).map((key) => JSON.stringify(key.slice(0, SHOWN.chars)));
  return all.length === 0 ? 'none' : `${shown.join(', ')}${all.length > SHOWN.keys ? ' and more' : ''}`;
}

function describeNonEvents(counts: DocumentCounts, { traits }: TypedReader): string | undefined {
  const { records, listKeys } = counts;
  const nonEvents = counts.nonEvents + (counts.rows === 0 ? counts.unnamedEvents : 0);
  if (nonEvents * 2 <= records && !counts.mayHideRows) return undefined;
  const share = `${formatCount(nonEvents)} of ${countOf(records, 'record')}`;
  const setting = listKeys ? adviseOnList(listKeys) : '--field maps other keys to ours';
  const advice = counts.holdsEncoded ? 'some hold base64 or hex, which is not decoded' : setting;
  return `${share} cannot be told to be ${traits.nouns.record}s; their keys are ${describeKeys(counts.nonEventKeys)}; ${advice}`;
}

/**
 * A like has a song too, so an event is suspected only if it also has a length, or if no play has one. A user who has
 * named the play pages has seen the others, so then events with a length must outnumber the plays.
 */
function describeOtherPages(counts: DocumentCounts, typed: TypedReader): string | undefined {
  const { rows, eventsWithSong, eventsWithLength, likelyPlays } = counts;
  const playsHaveLength = (counts.filled & typed.fields.toMask(LENGTH_FIELDS)) !== 0;
  const isSongEnough = rows === 0 || !(typed.hasOwnPlayPages || playsHaveLength);
  const suspects = likelyPlays + (isSongEnough ? eventsWithSong : eventsWithLength);
  if (suspects <= (typed.hasOwnPlayPages ? rows : 0)) return undefined;
  const events = `${countOf(suspects, 'event')} that may be plays`;
  return `the page is not ${typed.playPages.join(' or ')} in ${events}; --play-page names the pages that are`;
}

/** Without a page, every record with a song is a play. A key with a few values that recur may say that some are not. */
function describeMissingPage({ keys, rows, filled }: DocumentCounts, { fields }: TypedReader): string | undefined {
  if (keys.size === 0 || filled & fields.toMask(['page'])) return undefined;
  const mayNameKinds = ({ texts }: KeyCounts): boolean =>
    texts !== undefined && texts.size > 1 && texts.size < Math.min(rows, MAX_EVENT_KINDS);
  const paths = [...keys.values()].filter(mayNameKinds).map(({ path }) => path);
  if (paths.length === 0) return undefined;
  return (
    `${countOf(rows, 'event')} with a song and no page counted as plays, though ${describeKeys(paths)} may name other ` +
    `kinds of event; give ${suggestFlag('page', paths)}, and --play-page for each kind that is a play, or --field page= if all are`
  );
}

function describeMissingFields(counts: DocumentCounts, typed: TypedReader): string | undefined {
  if (counts.rows === 0) return undefined;
  const newNames = findNewNames(counts, typed);
  const isFilled = ({ sources }: ExpectedField): boolean => (counts.filled & sources) !== 0;
  const isNeeded = ({ name, sources }: ExpectedField): boolean =>
    MAIN_FIELDS.includes(name) && !(MAY_BE_EMPTY.includes(name) && counts.keyed & sources);
  const inAll = typed.expectedFields.filter((field) => !isFilled(field) && (isNeeded(field) || newNames.has(field)));
  const inSome = [...newNames.keys()].filter(isFilled);
  const describe = (fields: ExpectedField[]): string => {
    const keys = fields.flatMap((field) => newNames.get(field) ?? []);
    const samples = new Map(keys.map(({ path, sample }) => [path, sample]));
    return `${fields.map(({ name }) => name).join(', ')}${adviseOnKeys(fields, samples)}`;
  };
  const { row } = typed.traits.nouns;
  const causes: string[] = [];
  if (inAll.length > 0) {
    const flags = inAll.map(({ name }) => `--field ${name}=`).join(' ');
    causes.push(`no ${row} has ${describe(inAll)}; if no file has any, give ${flags}`);
  }
  if (inSome.length > 0) causes.push(`some ${row}s lack ${describe(inSome)}`);
  if ([...inAll, ...inSome].some(({ name }) => name === 'song'))
    causes.push('if plays name their song by its id, give --field songId=KEY');
  return causes.join('; and ') || undefined;
}

/** A key may be the new name of a field if only rows that lack the field have it. */
function findNewNames(counts: DocumentCounts, typed: TypedReader): Map<ExpectedField, KeyCounts[]> {
  const newNames = new Map<ExpectedField, KeyCounts[]>();
  const keys = [...counts.keys.values()].filter(({ isInRows, type }) => isInRows && type !== 'boolean');
  if (keys.length === 0) return newNames;
  const guestKeys = findGuestKeys(keys, counts, typed);
  const empty = typed.expectedFields.filter(({ sources }) => !(counts.filled & sources));
  const isOfAnotherMake = typed.fields.hasAliases && empty.length > FEW_FIELDS;
  for (const field of typed.expectedFields) {
    const { name, sources } = field;
    const isMain = MAIN_FIELDS.includes(name);
    const isEmpty = empty.includes(field);
    // `describeMissingPage` judges a document without any page.
    if (isEmpty && !isMain && (isOfAnotherMake || name === 'page')) continue;
    // Rows often have a null in a field that is not a main one, so there the key must have gone too.
    const countsNulls = isMain || (isEmpty && !MAY_BE_EMPTY.includes(name));
    const guestsLackIt = name === 'userId' || !isMain;
    const found = keys.filter((key) => {
      const beside = key.filledBeside | key.alwaysFilled | (countsNulls ? 0 : key.keyedBeside);
      return !(beside & sources) && !(guestsLackIt && guestKeys.has(key));
    });
    if (found.length > 0) newNames.set(field, found);
  }
  return newNames;
}

/**
 * Guests lack a user's id and names, and may have keys of their own. They are told from users whose fields have all
 * moved by having fewer such keys than fields that they lack. Beside a `userId` that is null, only a number counts.
 * A lone number, or a path that spells our own name such as `user.id`, may always be the id.
 */
function findGuestKeys(keys: KeyCounts[], { filled, keyed }: DocumentCounts, { fields }: TypedReader): Set<KeyCounts> {
  const userFields = fields.toMask(USER_FIELDS) & (filled | keyed);
  const ofGuests = keys.filter(({ filledBeside }) => !(filledBeside & userFields));
  const mayBeId = ({ path, sample }: KeyCounts): boolean =>
    (ofGuests.length === 1 && isNumeric(sample)) || plainName(path).replaceAll('.', '').endsWith('userid');
  if (ofGuests.some(mayBeId)) return new Set();
  const mayHaveMoved = ({ keyedBeside, sample }: KeyCounts): boolean =>
    !(keyedBeside & fields.toMask(['userId'])) || isNumeric(sample);
  return new Set(ofGuests.filter(mayHaveMoved).length < countFields(userFields) ? ofGuests : []);
}

const isNumeric = (sample: string | undefined): boolean => typeof toDouble(sample) === 'number';

/** Names the keys, and for each field the one that can be told to be its new name, by its own name or by its type. */
function adviseOnKeys(fields: readonly ExpectedField[], samples: ReadonlyMap<string, string>): string {
  if (samples.size === 0) return '';
  const paths = [...samples.keys()];
  const fits = ({ type }: ExpectedField, path: string): boolean =>
    type === 'string' ? !isNumeric(samples.get(path)) : Boolean(convert(samples.get(path), type, 'UTC'));
  const flags = fields.map((field) => {
    const moved = paths.filter((path) => lastPlainName(path) === plainName(field.name));
    const fitting = paths.filter((path) => fields.every((other) => fits(other, path) === (other === field)));
    const likely = fields.length === 1 && paths.length === 1 ? paths : moved.length > 0 ? moved : fitting;
    const isInMs = field.name === 'length' && likely.some((path) => Number(samples.get(path)) > LONGEST_SONG_SECONDS);
    return suggestFlag(isInMs ? MS_PLAYED_FIELD : field.name, likely);
  });
  return `; the unknown keys are ${describeKeys(paths)}, which ${flags.join(' ') || '--field'} can map`;
}

const suggestFlag = (field: string, paths: readonly string[]): string =>
  `--field ${shellWord(`${field}=${paths.length === 1 ? paths[0] : 'KEY'}`)}`;

function describeRejects(counts: DocumentCounts, { expectedFields }: TypedReader): string | undefined {
  const { rejects, records } = counts;
  if (rejects * 2 <= records && counts.rejectedObjects <= counts.rows) return undefined;
  const share = `${formatCount(rejects)} of ${countOf(records, 'record')} ${rejects === 1 ? 'was' : 'were'} rejected`;
  const missing = expectedFields.filter(({ isRequired, sources }) => isRequired && !(counts.filledInReject & sources));
  return `${share}, the first because ${counts.firstFault!.summary}${adviseOnKeys(missing, counts.rejectKeys)}`;
}

function describeMixedEncoding({ utf8Rejects }: DocumentCounts): string | undefined {
  return utf8Rejects > 0 ? `${countOf(utf8Rejects, 'record')} cannot be read, as ${NOT_LEGACY.summary}` : undefined;
}

function describeLargeObject({ firstLargeFault }: DocumentCounts): string | undefined {
  return firstLargeFault && `one reject may stand for many records, as ${firstLargeFault.summary}`;
}

function describeEarlyTimes({ earlyTimes }: DocumentCounts): string | undefined {
  if (earlyTimes === 0) return undefined;
  const plays = countOf(earlyTimes, 'play');
  return `the time of ${plays} falls before ${FIRST_LIKELY_YEAR}, so ts may be unset or not an epoch time; ${OTHER_TIME}`;
}

function describeDistantTimes(counts: DocumentCounts): string | undefined {
  if (counts.years.size < 2) return undefined;
  const years = [...counts.years].sort((a, b) => a - b);
  if (!years.some((year, index) => index > 0 && year - years[index - 1]! > MAX_GAP_YEARS)) return undefined;
  return `some plays lie over ${MAX_GAP_YEARS} years from the others, so their ts may not be an epoch time; ${OTHER_TIME}`;
}

function describeLevels({ otherLevels }: DocumentCounts, { levels }: TypedReader): string | undefined {
  if (otherLevels === 0) return undefined;
  return (
    `level is neither ${levels.join(' nor ')} in ${countOf(otherLevels, 'play')}, as when a logger ` +
    'writes its own; --field level=KEY takes it from another key, and --field level= leaves it out'
  );
}

function describeMisfits({ misfitFields }: DocumentCounts, { fields, fieldMap }: TypedReader): string | undefined {
  const causes = OPTIONAL_FIELDS.filter((field) => misfitFields & fields.toMask([field])).map((field) => {
    const inside = shellWord(`${field}=${keysOfField(fieldMap, field)[0]}.KEY`);
    const expected = field === MS_PLAYED_FIELD ? 'a number of 0 or more' : 'text or a number';
    return `some plays have null for a ${field} that is not ${expected}; --field ${inside} takes a value from inside an object, and --field ${field}= leaves it out`;
  });
  return causes.join('; and ') || undefined;
}

function describeBadTimes({ badTimes }: DocumentCounts): string | undefined {
  const causes = [...badTimes].map(([field, { count, expected }]) => {
    const advice = field === 'ts' ? OTHER_TIME : `--field ${field}= leaves it out`;
    return `${field} is unusable in ${countOf(count, 'event')}, and the first is not ${expected}; ${advice}`;
  });
  return causes.join('; and ') || undefined;
}
