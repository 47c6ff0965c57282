import type { ErasedUsers } from './erased-users.js';

/** What the lists of a lake and of a drain both say of a rejected record. */
export interface ListedReject {
  reason: string;
  /** The start of the record. Empty or null where it is withheld. */
  text: string | null;
}

/** How one kind of list is read and written. */
export interface RejectListCodec<Entry extends ListedReject> {
  parse(line: string): Entry;
  /** The entry's line, with its line feed, and without any value from the record. */
  withoutValues(entry: Entry): string;
}

/** Removes erased users' rejects from a list in JSON Lines, and blanks those that may be theirs. */
export function scrubRejectList<Entry extends ListedReject>(
  list: string,
  erased: ErasedUsers,
  codec: RejectListCodec<Entry>,
): { list: string; removed: number } {
  let scrubbed = '';
  let removed = 0;
  for (const line of list.split('\n').filter(Boolean)) {
    const entry = codec.parse(line);
    const owner = entry.text ? erased.ownerOfReject(entry.reason, entry.text) : 'other';
    if (owner === 'erased') removed++;
    else scrubbed += owner === 'doubtful' ? codec.withoutValues(entry) : `${line}\n`;
  }
  return { list: scrubbed, removed };
}
