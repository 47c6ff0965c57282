// The settings under which rows are stored. A mapping is all that decides which rows a record gives: the parser, the
// columns, the folders of songs, and the `read` settings. When it changes, a file that is in the input is parsed again,
// and the stored records of the others are remapped.
import { playPagesOf } from '../../config/lake-settings.js';
import type { Settings } from '../../config/schema.js';
import { commaItemsOf, itemsOf } from '../../config/setting.js';
import { digestOf } from '../../identity.js';
import { PARSER_VERSION } from '../../input/parser-version.js';
import type { Store } from '../../store/store.js';
import { mainTableOf, type Schema } from '../../tables/schema.js';
import type { InputKind } from '../../tables/table.js';
import type { Staging } from '../commits/staging.js';
import type { ErasureRules } from '../erased-users.js';
import type { Retention } from '../retention.js';
import { derivedBuilders, rowStream, streamOf } from './streams.js';

export interface RowSettings extends Pick<Settings, 'read' | 'repairText'>, Retention {
  /** The hashes of all erased users, and of those whom this commit erases. */
  erased: readonly string[];
  erasing: readonly string[];
  /** How their records are recognised. */
  erasedBy: ErasureRules;
  nowMs: number;
  /** Later events are rejected. */
  futureFromMs: number;
  /** How many days a section of events may span. */
  sectionDays: number;
}

/** What a worker needs to write or read stored rows. */
export interface RowContext {
  lake: Store;
  staging: Staging;
  schema: Schema;
  settings: RowSettings;
}

/** Takes the place of a parser's version once stored rows have been changed, so that their file is parsed if it can be. */
export const REWRITTEN = 'rewritten';

export function mappingOf(schema: Schema, input: InputKind, read: Settings['read']): string {
  const streams = [rowStream(schema, input), ...derivedBuilders(schema, input).map(streamOf)];
  const layouts = streams.map(({ name, columns }) => [name, columns.map((column) => ({ ...column, doc: '' }))]);
  // A song whose artist cannot name a folder is rejected.
  const ofInput = input === 'logs' ? playPagesOf(read.playPages) : mainTableOf(schema, input).partitionBy;
  const { fields, omitFields, recordsAt, legacyEncoding, inputTimeZone } = read;
  const reading = [itemsOf(fields), itemsOf(omitFields), recordsAt, legacyEncoding, inputTimeZone];
  // They decide which events get a number of their own when fields are omitted.
  const deliveryFields = itemsOf(omitFields).length > 0 ? commaItemsOf(read.deliveryFields) : [];
  return digestOf([PARSER_VERSION, layouts, ofInput, ...reading, deliveryFields]);
}

export function parserVersionsOf(schema: Schema, read: Settings['read']): Record<InputKind, string> {
  const versionFor = (input: InputKind): string => digestOf([mappingOf(schema, input, read), read.maxExpansionRatio]);
  return { logs: versionFor('logs'), songs: versionFor('songs') };
}
