// A kept file that left only the columns of its plays cannot be remapped. If another file has the same plays, as a
// renamed or packed copy does, a new mapping would change that file's alone, and each play would count twice. So before
// the other file's rows change, the kept file loses the plays that repeat them.
import { groupBy } from '../collections/groups.js';
import { type KeyRange, overlaps } from '../collections/ranges.js';
import { type Batch, rowRange } from '../columns/batch.js';
import { jsonOfRow } from '../identity/digests.js';
import { mainBuilderOf } from '../tables/builders.js';
import { USER_ID_COLUMN } from '../tables/table.js';
import { readRows, type SectionRef } from './files/read-rows.js';
import type { Section } from './files/section-writer.js';
import { FILE_COLUMN, REJECTS, type Stream, streamOf } from './files/streams.js';
import type { RowContext } from './row-context.js';
import { timesOfSection } from './section-finder.js';

/** Plays whose rows are about to change, as they are stored now. */
export interface ChangingPlays extends SectionRef {
  times: KeyRange;
}

const FILE_AND_USER = [FILE_COLUMN.name, USER_ID_COLUMN];

const keyOfRow = ({ vectors }: Batch, row: number): string => jsonOfRow(vectors.map((vector) => vector.get(row)));

/** Finds the repeats in the sections of one row file, in which the plays come first. */
export class Repeats {
  readonly #playStream: Stream;
  /** Each file's users who still have a play. The rows that other streams have of the rest go too. */
  readonly #usersWithPlays = new Set<string>();

  constructor(
    private readonly context: RowContext,
    private readonly changing: readonly ChangingPlays[],
  ) {
    const plays = mainBuilderOf(context.schema, 'logs');
    this.#playStream = { ...streamOf(plays), columns: plays.columns.filter(({ isDetail }) => !isDetail) };
  }

  /** @param mayGo Whether a row is of a file that is gone. One that is in the input keeps its own copy. */
  async findIn(section: Section, batch: Batch, mayGo: (row: number) => boolean): Promise<Set<number>> {
    if (this.changing.length === 0 || section.stream === REJECTS.name) return new Set();
    const rows = [...rowRange(0, batch.length)].filter(mayGo);
    const owners = batch.select(FILE_AND_USER);
    if (section.stream !== this.#playStream.name) {
      return new Set(rows.filter((row) => !this.#usersWithPlays.has(keyOfRow(owners, row))));
    }
    const repeats = await this.#repeatsAmong(batch, rows, timesOfSection(section));
    for (const row of rows) if (!repeats.has(row)) this.#usersWithPlays.add(keyOfRow(owners, row));
    return repeats;
  }

  async #repeatsAmong(plays: Batch, rows: readonly number[], times: KeyRange): Promise<Set<number>> {
    const compared = plays.as(this.#playStream.columns);
    const rowsByKey = groupBy(rows, (row) => keyOfRow(compared, row));
    const sections = this.changing.filter((section) => overlaps(section.times, times));
    const asStored = { ...this.context, settings: { ...this.context.settings, repairText: false } };
    const repeats = new Set<number>();
    for await (const { batch, start, end } of readRows(asStored, this.#playStream, sections, times)) {
      for (let row = start; row < end; row++)
        for (const same of rowsByKey.get(keyOfRow(batch, row)) ?? []) repeats.add(same);
    }
    return repeats;
  }
}
