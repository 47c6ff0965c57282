import type { Settings } from '../config/schema.js';
import { parseMessage } from '../input/json.js';
import { Fault } from '../input/reject.js';
import { type FieldColumn, RowReader } from '../input/row-reader.js';
import { guardFormula } from '../spreadsheet.js';
import { dayOf, hourOf, monthOf, weekdayOf, yearOf } from '../tables/calendar.js';
import type { Value } from '../tables/table.js';
import { csvCell, ROW_END } from './csv-file.js';
import { IsoClock } from './iso-time.js';
import { TIME_COLUMNS } from './topics.js';

const NO_TEXT = 'N/A';
const NO_VALUE = '-404';
const NO_TIME = TIME_COLUMNS.map((name) => (name === 'abs_date' ? NO_TEXT : NO_VALUE)).join();
const TOMBSTONE = new Fault('tombstone', 'the message has no value');
/** One test spares most text the three that follow it. */
const NEEDS_CARE = /^[-+=@\s]|[",\r\n]/;

/** Turns one topic's messages into rows of clean CSV. */
export class Cleaner {
  readonly header: string;
  readonly #reader: RowReader;
  readonly #values: Value[];
  readonly #isText: boolean[];
  readonly #timeAt: number;
  readonly #clock = new IsoClock();

  constructor(
    columns: FieldColumn[],
    private readonly settings: Pick<Settings, 'read' | 'drain'>,
  ) {
    this.header = [...columns.map(({ name }) => name), ...TIME_COLUMNS].join() + ROW_END;
    this.#reader = new RowReader(columns);
    this.#values = columns.map(() => null);
    this.#isText = columns.map(({ type }) => type === 'string');
    this.#timeAt = columns.findIndex(({ name }) => name === 'timestamp');
  }

  /** The date is null for a message without a time. */
  clean(value: Buffer | null): { row: string; date: string | null } | Fault {
    const record = value ? parseMessage(value, this.settings.read.legacyEncoding) : TOMBSTONE;
    if (record instanceof Fault) return record;
    const values = this.#values;
    try {
      this.#reader.load(record);
      this.#reader.fill(values);
    } catch (error) {
      if (error instanceof Fault) return error;
      throw error;
    }
    let row = '';
    for (let column = 0; column < values.length; column++) {
      const cell = values[column] as Value;
      row += this.#isText[column] ? `${this.#text(cell as string | null)},` : `${cell ?? NO_VALUE},`;
    }
    const ms = values[this.#timeAt] as number | null;
    if (ms === null) return { row: row + NO_TIME + ROW_END, date: null };
    const weekday = weekdayOf(ms);
    const times = `${yearOf(ms)},${monthOf(ms)},${this.#clock.timeOf(ms)},${hourOf(ms)},${dayOf(ms)},${weekday},${weekday > 5}`;
    return { row: `${row}${times},${Math.floor(ms / 1000) % 60}${ROW_END}`, date: this.#clock.dateOf(ms) };
  }

  #text(text: string | null): string {
    if (text === null) return NO_TEXT;
    if (!NEEDS_CARE.test(text)) return text;
    return csvCell(this.settings.drain.guardFormulas ? guardFormula(text) : text);
  }
}
