import type { Settings } from '../../config/schema.js';
import { parseMessage } from '../../input/json/parse.js';
import { Fault } from '../../input/reject.js';
import { RowReader } from '../../input/rows/row-reader.js';
import type { ErasedUsers, UserId } from '../../ledger/erased-users.js';
import { USER_COLUMN } from '../csv/topics.js';

/** `unknown` is for a message that is not a JSON object, and names no erased user in any text that it has. */
export type MessageOwner = 'erased' | 'other' | 'unknown';

/** Tells whose a message is. */
export class Owners {
  readonly #reader = new RowReader([USER_COLUMN]);

  constructor(
    private readonly erased: ErasedUsers,
    private readonly settings: Pick<Settings, 'read'>,
  ) {}

  of(value: Buffer | null): MessageOwner {
    if (!value) return 'other';
    const record = parseMessage(value, this.settings.read.legacyEncoding);
    if (record instanceof Fault) return this.#namesErasedUser(value) ? 'erased' : 'unknown';
    this.#reader.load(record);
    const id = this.#loadedId();
    // An envelope has no id of its own, but the event in it does.
    const isErased = id === null ? this.#namesErasedUser(value) : this.erased.has(id);
    return isErased ? 'erased' : 'other';
  }

  #loadedId(): UserId | null {
    try {
      return this.#reader.value(0) as UserId | null;
    } catch (error) {
      if (error instanceof Fault) return null;
      throw error;
    }
  }

  /** Without its zero bytes, UTF-16 can be searched too. */
  #namesErasedUser(value: Buffer): boolean {
    const text = value.toString('latin1').replaceAll('\0', '');
    return this.erased.ownerOfReject('broken_json', text) === 'erased';
  }
}
