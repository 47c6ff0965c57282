// What `profile.ts` counts of one document, and `drift.ts` judges.
import type { Mask } from '../fields/row-reader.js';
import type { Fault } from '../reject.js';
import type { SeenKey } from './keys.js';

/** A key in one document, and the fields of the rows that had it. */
export interface KeyCounts extends SeenKey {
  /** Its first value, which is never shown. */
  sample: string;
  /** The fields that some of those rows filled, or had the key of, other than with this key's own value. */
  filledBeside: Mask;
  keyedBeside: Mask;
  /** The fields that all of them filled. */
  alwaysFilled: Mask;
  /** Its distinct texts in plays without a page. */
  texts?: Set<string>;
}

export class DocumentCounts {
  records = 0;
  rows = 0;
  /** The fields that some row filled, and those that some row had the key of. */
  filled: Mask = 0;
  keyed: Mask = 0;
  readonly keys = new Map<string, KeyCounts>();

  rejects = 0;
  /** Those of them that are objects, the fields that the first one filled, and a value of each of their unknown keys. */
  rejectedObjects = 0;
  filledInReject: Mask = ~0;
  readonly rejectKeys = new Map<string, string>();
  firstFault?: Fault;
  firstLargeFault?: Fault;
  /** Those that are UTF-8 in a file of a legacy encoding. */
  utf8Rejects = 0;

  /** Objects that cannot be told to be events. */
  nonEvents = 0;
  /** Events with neither a page nor a song, and with enough unknown keys for a song and an artist. */
  unnamedEvents = 0;
  /** What was seen in those two kinds. */
  readonly nonEventKeys = new Set<string>();
  mayHideRows = false;
  holdsEncoded = false;
  listKeys?: string[];
  /** Events on other pages that have a song or an artist, and those of them that have a length too. */
  eventsWithSong = 0;
  eventsWithLength = 0;
  /** Events on a play page in another spelling, or with a `length` and unknown keys in place of a song and an artist. */
  likelyPlays = 0;

  otherLevels = 0;
  /** The optional fields that did not fit in some play. */
  misfitFields: Mask = 0;
  earlyTimes = 0;
  /** The years since 1970 that have a play, and that of the last, which most plays share. */
  readonly years = new Set<number>();
  lastYear = -1;
  /** By field: its values that are no times, and what the first should have been. */
  readonly badTimes = new Map<string, { count: number; expected: string }>();
}
