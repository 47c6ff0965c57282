import { sumOf } from '../../collections.js';
import type { Part } from '../../ledger/commits/commit.js';
import { JobError } from '../../errors.js';
import { filesInFormat } from '../../publish/format.js';
import { formatsIn, sizeOfTable } from '../../publish/formats.js';
import type { Totals } from '../../ledger/totals.js';
import { type Builder, buildersOf, mainBuilderOf, readsAllEvents } from '../../tables/builders.js';
import { mainTableOf } from '../../tables/schema.js';
import type { Setup } from '../context.js';

/** The guard against a fault of the job's own: every stored row must reach exactly one reducer. */
export function assertAddsUp(rows: string, stored: number, reduced: number): void {
  if (stored === reduced) return;
  throw new JobError(
    `The counts do not add up (${stored} ${rows} stored, ${reduced} reduced), so nothing was published. Run again with --full.`,
  );
}

export function checkCounts({ schema, tableSettings }: Setup, { live }: Totals, parts: readonly Part[]): void {
  const rowsInto = ({ partKind }: Builder): number =>
    sumOf(parts, ({ kind, rowsIn }) => (kind === partKind ? rowsIn : 0));
  assertAddsUp('plays', live.logs.rows, rowsInto(mainBuilderOf(schema, 'logs')));
  for (const builder of buildersOf(schema).filter(readsAllEvents))
    assertAddsUp('events', live.logs.events, rowsInto(builder));
  const inCatalogue = sumOf(parts, ({ songs = 0 }) => songs);
  assertAddsUp('songs', inCatalogue, sizeOfTable(parts, mainTableOf(schema, 'songs').name).rows);
  for (const { name } of schema.tables) {
    const size = sizeOfTable(parts, name);
    for (const format of formatsIn(tableSettings.formats)) {
      const inFormat = sumOf(filesInFormat(format, parts, name), ({ rows }) => rows);
      assertAddsUp(`rows of ${name}`, size.rows, inFormat);
    }
  }
}
