// The ids that `erase` and `export` are given. Both read them in one way, and so find the same records.
import { isNumberId } from '../config/lake-settings.js';
import { rememberedValue } from '../config/remembered.js';
import { UsageError } from '../errors.js';
import { toInt64 } from '../input/fields/values.js';
import { looksLikeTextId } from '../input/reject.js';
import { toUserIds, type UserId } from '../ledger/erased-users.js';
import { type LedgerSources, openLedger, readLedgerSources, settingsIn } from '../ledger/refusal.js';
import { adviseRepair } from '../ledger/row-files/sections.js';
import type { Store } from '../store/store.js';
import type { IdType } from '../tables/table.js';

export interface GivenId {
  text: string;
  /** The flag or the line that it came from, as a message names it. */
  origin: string;
}

/** A lake, or a drain's raw location. */
export interface ErasurePlace {
  location: string;
  idType: IdType;
  /** Whether it may have stored text ids, though its own are numbers. */
  mayHoldTextIds: () => Promise<boolean>;
}

export async function describeLake(lake: Store): Promise<ErasurePlace> {
  await lake.checkReadable();
  const sources = await readLedgerSources(lake);
  async function mayHoldTextIds(): Promise<boolean> {
    const withTextIds = openLedger(lake, sources).findEntries((entry) => Boolean(entry.counts.textIds));
    return (await withTextIds.catch(adviseRepair(lake))).length > 0;
  }
  return { location: lake.location, idType: idTypeIn(sources), mayHoldTextIds };
}

export const idTypeIn = (sources: LedgerSources): IdType => rememberedValue(settingsIn(sources), 'idType');

/** A single wrong id refuses them all, as erasing cannot be undone. @param givenType That of `--id-type`. */
export async function refuseWrongIds(given: readonly GivenId[], place: ErasurePlace, givenType: IdType): Promise<void> {
  if (place.idType === 'string') return;
  const texts = given.filter(({ text }) => !isNumberId(text.trim()));
  if (texts.length === 0) return;
  const refuse = ({ origin }: GivenId, advice: string): never => {
    throw new UsageError(
      `${origin} is not a user id of ${place.location}, whose ids are numbers. Give a 64-bit whole number in digits. ${advice} Nothing was changed.`,
    );
  };
  // A spreadsheet's 1.23457E+15 is somebody else's id, and such a place has stored no text that reads as a number.
  const number = texts.find(({ text }) => toInt64(text) !== undefined);
  if (number) refuse(number, 'It reads as a number there, so --id-type string does not make it a text id.');
  if (givenType === 'string') return;
  const unclear = texts.find(({ text }) => !isClearlyTextId(text));
  if (unclear || !(await place.mayHoldTextIds())) refuse(unclear ?? texts[0]!, 'For a text id, add --id-type string.');
}

/** It is one word with digits and letters, or a UUID. So it is no header, no list, and no number from a spreadsheet. */
function isClearlyTextId(text: string): boolean {
  const isWord = looksLikeTextId(text) && !/[\s,;"]/.test(text) && Number.isNaN(Number(text));
  return isWord && /\p{L}|^\d{8}(-\d{4}){3}-\d{12}$/u.test(text);
}

/** A number that is given as `007` is remembered as that text too. After a conversion, 7 may stand for only `7`. */
export function listIdsToRemember(given: readonly UserId[], idType: IdType): UserId[] {
  const ids = toUserIds(given, idType);
  const plain = new Set(ids.map(String));
  return [...ids, ...given.map(String).filter((text) => !plain.has(text) && !plain.has(text.trim()))];
}
