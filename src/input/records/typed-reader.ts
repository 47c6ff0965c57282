// The two kinds of record, events and songs: which fields they have, where `--field` and `--omit-field` say that those
// come from, and which records are rows. A row is a play or a song.
import { DEFAULT_PLAY_PAGE, playPagesOf } from '../../config/lake-settings.js';
import type { Settings } from '../../config/schema.js';
import { commaItemsOf, type OneOrMore, plainOwnName } from '../../config/setting.js';
import { UsageError } from '../../errors.js';
import { EVENT_DETAILS, PAGE_COLUMN } from '../../tables/events.js';
import { mainTableOf, recordColumnsOf, type Schema } from '../../tables/schema.js';
import {
  type Column,
  type ColumnType,
  folderName,
  ID_COLUMNS,
  type InputKind,
  MAX_FOLDER_BYTES,
  type Value,
} from '../../tables/table.js';
import { OmittedFields } from '../fields/paths.js';
import { type FieldMap, listFields, type Mask, RowReader } from '../fields/row-reader.js';
import type { JsonRecord } from '../json/parse.js';
import { BadValue, Fault } from '../reject.js';

/** What is known of a kind of record beyond its columns. The lists have names of fields. */
interface Traits {
  /** What a record and a row are called. */
  nouns: { record: string; row: string };
  /** A record with one of these is taken as it is, and never for an envelope. */
  anchors: readonly string[];
  /** A record with two of these is of this kind. */
  signs: readonly string[];
  /** An object with all of these would be a row, if it were read. A result of a search has a song and no time. */
  rowSigns: readonly string[];
  /** Fields that such records have, and no table takes. */
  unused: readonly string[];
}

const TRAITS: Record<InputKind, Traits> = {
  logs: {
    nouns: { record: 'event', row: 'play' },
    anchors: ['page', 'song', 'songId'],
    signs: ['page', 'song', 'artist', 'ts', 'userId', 'sessionId'],
    rowSigns: ['song', 'ts'],
    unused: ['zip', 'lon', 'lat', 'tag'],
  },
  songs: {
    nouns: { record: 'song', row: 'song' },
    anchors: ['song_id', 'artist_id'],
    signs: ['song_id', 'artist_id', 'title', 'artist_name'],
    rowSigns: ['song_id', 'artist_id'],
    unused: ['num_songs'],
  },
};

/** Without these, events could not be told from plays, ordered or erased, and songs could not be told apart. */
const NEVER_OMITTED = ['ts', 'page', 'userId', 'song_id', 'artist_id'];
/** Most songs or plays have no value for these. */
const OFTEN_EMPTY = ['artist_location', 'artist_latitude', 'artist_longitude', 'songId', 'msPlayed'];
/** A play that has its song's id can do without these. */
const NAMING_A_SONG = ['song', 'artist', 'length'];
/** A character takes at most three bytes in a folder's name, and a column's name fewer than this leaves. */
const SURELY_SHORT_CHARS = 64;

/** A field that most rows fill, so that its absence may mean that it has another name. */
export interface ExpectedField {
  name: string;
  type: ColumnType;
  isRequired: boolean;
  /** It and the fields that can stand in for it. */
  sources: Mask;
}

/** Reads the records of one kind as rows. */
export class TypedReader {
  readonly traits: Traits;
  /** Those of a row. */
  readonly columns: readonly Column[];
  /** The pages that are plays. Songs have none. */
  readonly playPages: readonly string[];
  /** The levels that the tables know. Songs have none. */
  readonly levels: readonly string[];
  readonly fieldMap: FieldMap;
  readonly omitted: OmittedFields;
  /** Holds the record that was last read. */
  readonly fields: RowReader;
  /** For a look at another object, which leaves `fields` as it is. Both have the same masks. */
  readonly probe: RowReader;
  readonly anchors: Mask;
  readonly signs: Mask;
  readonly rowSigns: Mask;
  readonly expectedFields: readonly ExpectedField[];
  readonly #hasPages: boolean;
  readonly #titleColumn: number;
  readonly #numberIdColumns: number[];
  readonly #folderColumns: number[];
  readonly #row: Value[];

  constructor(
    readonly schema: Schema,
    readonly kind: InputKind,
    read: Settings['read'],
  ) {
    const traits = (this.traits = TRAITS[kind]);
    this.columns = recordColumnsOf(schema, kind);
    this.playPages = kind === 'logs' ? playPagesOf(read.playPages) : [];
    this.levels = this.columns[this.findColumn('level')]?.spellings ?? [];
    this.fieldMap = resolveFieldMap(schema, read);
    this.omitted = new OmittedFields(read.omitFields);
    const builtIn = listBuiltInColumns(schema, kind).map((column) =>
      column === PAGE_COLUMN ? { ...column, spellings: this.playPages } : column,
    );
    this.fields = new RowReader(builtIn, this.fieldMap, traits.unused, read.inputTimeZone);
    this.probe = new RowReader(builtIn, this.fieldMap, traits.unused, read.inputTimeZone);
    this.anchors = this.fields.toMask(traits.anchors);
    this.signs = this.fields.toMask(traits.signs);
    this.rowSigns = this.fields.toMask(traits.rowSigns);
    this.expectedFields = this.#listExpectedFields();
    this.#hasPages =
      this.hasOwnPlayPages || this.fieldMap.some(({ field, theirs }) => field === 'page' && theirs !== '');
    this.#titleColumn = this.findColumn('song_title');
    this.#numberIdColumns = ID_COLUMNS.map((name) => this.findColumn(name)).filter(
      (column) => this.columns[column]?.type === 'int64',
    );
    const folders = kind === 'songs' ? mainTableOf(schema, kind).partitionBy : [];
    this.#folderColumns = folders.map((name) => this.findColumn(name));
    this.#row = this.columns.map(() => null);
  }

  get hasOwnPlayPages(): boolean {
    return this.playPages.some((page) => page !== DEFAULT_PLAY_PAGE);
  }

  findColumn(name: string): number {
    return this.columns.findIndex((column) => column.name === name);
  }

  /** A row that starts with `columns` and holds until the next call; undefined for an event that is not a play. Throws a Fault. */
  read(record: JsonRecord): readonly Value[] | undefined {
    this.fields.load(record);
    if (this.kind === 'logs' && !this.#isPlay()) return undefined;
    const row = this.fields.usualRow ?? this.fields.fill(this.#row);
    for (const column of this.#folderColumns) checkFolderName(this.columns[column]!, row[column]!);
    return row;
  }

  /** Whether the event that was last read has a text id, though the lake's ids are numbers. */
  hasTextId(): boolean {
    if (this.fields.usualRow) return false;
    const ids = this.#numberIdColumns.map((column) => this.fields.valueOrFault(column));
    return ids.some((id) => id instanceof BadValue && id.isTextId);
  }

  #listExpectedFields(): ExpectedField[] {
    const expected = new Map<string, ExpectedField>();
    for (const column of [...this.columns, PAGE_COLUMN]) {
      const name = column.from![0]!;
      if (expected.has(name) || OFTEN_EMPTY.includes(name) || !this.fields.isInUse(name)) continue;
      const sources = this.fields.toMask([
        ...listFields([column]),
        ...(NAMING_A_SONG.includes(name) ? ['songId'] : []),
      ]);
      expected.set(name, { name, type: column.type, isRequired: column.required === true, sources });
    }
    return [...expected.values()];
  }

  #isPlay(): boolean {
    const { fields } = this;
    const page = fields.value(this.columns.length);
    if (page !== null) return this.playPages.includes(page as string);
    if (fields.value(this.#titleColumn) !== null) return true;
    // Where plays are known to have a page, other events may name a song. The record of a song has no time.
    return !this.#hasPages && fields.given('songId') !== undefined && fields.given('ts') !== undefined;
  }
}

function checkFolderName({ name }: Column, value: Value): void {
  if (typeof value !== 'string' || value.length <= SURELY_SHORT_CHARS) return;
  if (Buffer.byteLength(folderName(name, value)) > MAX_FOLDER_BYTES) {
    throw new Fault('bad_value', `${name} is too long to name a folder; --song-partitions year would keep it`);
  }
}

/** The built-in columns of a whole record, in the order of a typed reader's `fields`. */
export const listBuiltInColumns = (schema: Schema, input: InputKind): Column[] => [
  ...recordColumnsOf(schema, input),
  ...(input === 'logs' ? [PAGE_COLUMN, ...EVENT_DETAILS] : []),
];

const listInputColumns = (schema: Schema): Column[] => [
  ...listBuiltInColumns(schema, 'logs'),
  ...listBuiltInColumns(schema, 'songs'),
];

/** Where our fields come from. Throws a UsageError for a wrong `--field` or `--omit-field`. */
export function resolveFieldMap(schema: Schema, read: Pick<Settings['read'], 'fields' | 'omitFields'>): FieldMap {
  const fieldMap = parseFieldMap(schema, read.fields);
  const omitted = new OmittedFields(read.omitFields);
  for (const field of NEVER_OMITTED) {
    const key = keysOfField(fieldMap, field).find((source) => omitted.covers(source));
    if (key === undefined) continue;
    throw new UsageError(`--omit-field cannot cover ${key}, as the job takes ${field} from it and cannot do without.`);
  }
  // A field that is omitted is then not missed.
  const unused = listFields(listInputColumns(schema)).filter((field) => omitted.covers(field));
  return [...fieldMap, ...unused.map((field) => ({ field, theirs: '' }))];
}

/** The input's keys that can give one of our fields: those mapped to it, and its own name unless that is switched off. */
export function keysOfField(fieldMap: FieldMap, field: string): string[] {
  const mapped = fieldMap.filter((pair) => pair.field === field).map(({ theirs }) => theirs);
  return mapped.includes('') ? mapped.filter(Boolean) : [...mapped, field];
}

/** Reads `read.fields`: pairs such as `userId=user.id` or `sessionId=`, in a list or with commas between them. */
export function parseFieldMap(schema: Schema, setting: OneOrMore): FieldMap {
  const columns = listInputColumns(schema);
  const known = listFields(columns);
  const required = listFields(columns.filter((column) => column.required));
  return commaItemsOf(setting).map((pair) => {
    const [, ours = '', theirs = ''] = /^\s*([^=]+?)\s*=\s*(.*?)\s*$/s.exec(pair) ?? [];
    const field = known.find((name) => plainOwnName(name) === plainOwnName(ours));
    if (field === undefined) {
      throw new UsageError(
        `Cannot use --field ${pair}. Write OURS=THEIRS, such as userId=user.id, where OURS is one of ${known.join(', ')}.`,
      );
    }
    if (theirs === '' && required.includes(field)) {
      throw new UsageError(
        `Cannot use --field ${pair}, as no row can do without ${field}. Name the key that holds it.`,
      );
    }
    return { field, theirs };
  });
}
