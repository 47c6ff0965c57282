// A mapping is all that decides which rows a record gives: the columns, `--field`, `--omit-field` and the play pages.
// When it changes, a file that is in the input is parsed again, and the whole records of the others are remapped.
import { playPagesOf } from '../config/input-settings.js';
import type { Settings } from '../config/schema.js';
import { commaItemsOf } from '../config/setting.js';
import { digestOf } from '../identity/digests.js';
import { buildersOf, readsAllEvents } from '../tables/builders.js';
import type { Schema } from '../tables/schema.js';
import type { InputKind } from '../tables/table.js';
import { recordStreamOf } from './files/record-streams.js';
import { streamOf } from './files/streams.js';
import type { Segment, WholeRecords } from './segment.js';

/** Takes the place of a parser's version once stored rows have been changed, so that their file is parsed if it can be. */
export const REWRITTEN = 'rewritten';

export function mappingOf(schema: Schema, input: InputKind, read: Settings['read']): string {
  const builders = buildersOf(schema).filter((builder) => builder.input === input && !readsAllEvents(builder));
  const streams = [...builders.map(streamOf), recordStreamOf(schema, input)];
  const layouts = streams.map(({ name, columns }) => [name, columns.map((column) => ({ ...column, doc: '' }))]);
  const playPages = input === 'logs' ? playPagesOf(read.playPages) : [];
  return digestOf([layouts, commaItemsOf(read.fields), commaItemsOf(read.omitFields), playPages]);
}

/**
 * The settings under which a segment is remapped. The lake does not remember `--play-page`, so what was a play when it
 * was parsed stays one.
 */
export function readSettingsFor({ playPages }: WholeRecords, read: Settings['read']): Settings['read'] {
  return { ...read, playPages: [...new Set([...playPages, ...playPagesOf(read.playPages)])] };
}

/** Gives a test for the segments whose whole records would give other rows now. */
export function needsRemapping(schema: Schema, read: Settings['read']): (segment: Segment) => boolean {
  const mappings = new Map<string, string>();
  return ({ kind, records }) => {
    if (!records) return false;
    const key = JSON.stringify([kind, records.playPages]);
    if (!mappings.has(key)) mappings.set(key, mappingOf(schema, kind, readSettingsFor(records, read)));
    return records.mapping !== mappings.get(key);
  };
}
