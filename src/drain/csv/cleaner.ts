import type { Settings } from '../../config/schema.js';
import { parseMessage } from '../../input/json/parse.js';
import { Fault } from '../../input/reject.js';
import { type FieldColumn, RowReader } from '../../input/fields/row-reader.js';
import { dayOf, hourOf, isoDateOf, monthOf, weekdayOf, yearOf } from '../../tables/calendar.js';
import type { ColumnType, Value } from '../../tables/table.js';
import { guardFormula } from '../../text.js';
import { type CsvFile, headerOf } from './csv-file.js';
import { TIME_COLUMNS } from './topics.js';

const NO_TEXT = 'N/A';
export const NO_VALUE = '-404';
const NO_TIME = TIME_COLUMNS.map((name) => (name === 'abs_date' ? NO_TEXT : NO_VALUE));
const TOMBSTONE = new Fault('tombstone', 'the message has no value');

/** Turns one topic's messages into rows of clean CSV. */
export class Cleaner {
  readonly header: string;
  readonly #reader: RowReader;
  readonly #values: Value[];
  readonly #types: ColumnType[];
  readonly #timeAt: number;

  constructor(
    columns: FieldColumn[],
    private readonly settings: Pick<Settings, 'read' | 'drain'>,
  ) {
    this.header = headerOf([...columns.map(({ name }) => name), ...TIME_COLUMNS]);
    this.#reader = new RowReader(columns, [], [], settings.read.inputTimeZone);
    this.#values = columns.map(() => null);
    this.#types = columns.map(({ type }) => type);
    this.#timeAt = columns.findIndex(({ name }) => name === 'timestamp');
  }

  /** Writes a row to the file for its date, which is null without a time; or writes nothing, and says why. */
  clean(value: Buffer | null, fileFor: (date: string | null) => CsvFile): Fault | undefined {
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
    const ms = values[this.#timeAt] as number | null;
    const file = fileFor(ms === null ? null : isoDateOf(ms));
    const { guardFormulas } = this.settings.drain;
    for (let column = 0; column < values.length; column++) {
      const cell = values[column] as Value;
      if (cell === null) file.text(this.#types[column] === 'string' ? NO_TEXT : NO_VALUE);
      else if (this.#types[column] === 'boolean') file.text(cell === 1 ? 'true' : 'false');
      else if (typeof cell === 'string') file.text(guardFormulas ? guardFormula(cell) : cell);
      else file.number(cell);
    }
    if (ms === null) for (const cell of NO_TIME) file.text(cell);
    else writeTimeColumns(file, ms);
    file.endRow();
    return undefined;
  }
}

function writeTimeColumns(file: CsvFile, ms: number): void {
  file.number(yearOf(ms));
  file.number(monthOf(ms));
  file.time(ms);
  file.number(hourOf(ms));
  file.number(dayOf(ms));
  file.number(weekdayOf(ms));
  file.text(weekdayOf(ms) > 5 ? 'true' : 'false');
  file.number(Math.floor(ms / 1000) % 60);
}
