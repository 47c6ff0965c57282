// The user and session ids of clean CSV: which type a first drain gives them, and how a text id is written in a cell
// so that an erasure can read it back.
import { RowReader } from '../../input/fields/row-reader.js';
import { toInt64 } from '../../input/fields/values.js';
import type { Message } from '../../input/files/raw-csv.js';
import { parseMessage } from '../../input/json/parse.js';
import { Fault } from '../../input/reject.js';
import { ID_COLUMNS, type IdType, type Value } from '../../tables/table.js';
import { looksLikeFormula } from '../../text.js';

/** What stands for a missing value in a column of text, and in any other. */
export const NO_TEXT = 'N/A';
export const NO_VALUE = '-404';
export const SAMPLED_MESSAGES = 1000;

/** Negative numbers, phone numbers, handles and base64 may start as a formula does, but can call nothing. */
const HARMLESS_ID = /^[-+@][-+@\w.:/=]*$/;

/** It is `string` if most user ids, or most session ids, are not numbers. */
export function chooseIdType(messages: readonly Message[], legacyEncoding: string): IdType {
  const reader = new RowReader(ID_COLUMNS.map((name) => ({ name, type: 'string', from: [name] })));
  const idsByColumn = ID_COLUMNS.map((): Value[] => []);
  for (const { value } of messages) {
    const record = value && parseMessage(value, legacyEncoding);
    if (!record || record instanceof Fault) continue;
    reader.load(record);
    for (const [column, ids] of idsByColumn.entries()) {
      const id = reader.valueOrNull(column);
      if (id !== null) ids.push(id);
    }
  }
  const areMostlyText = (ids: Value[]): boolean =>
    ids.filter((id) => toInt64(id) === undefined).length * 2 > ids.length;
  return idsByColumn.some(areMostlyText) ? 'string' : 'int64';
}

/** Whether an id, without any leading `'`, would pass for a missing value or for a formula. */
function isMisleading(id: string): boolean {
  const bare = id.replace(/^'+/, '');
  return bare === NO_TEXT || (looksLikeFormula(bare) && !HARMLESS_ID.test(bare));
}

/** A misleading id gets a leading `'`, even if it has one already. So no two ids have the same cell. */
export function toIdCell(id: string, guardFormulas: boolean): string {
  const isWantedAsItIs = !guardFormulas && looksLikeFormula(id);
  return isMisleading(id) && !isWantedAsItIs ? `'${id}` : id;
}

/** The id in a cell, whether or not formulas were guarded. It is null for a missing text id. */
export function fromIdCell(cell: string): string | null {
  if (cell === NO_TEXT) return null;
  return cell.startsWith("'") && isMisleading(cell) ? cell.slice(1) : cell;
}
