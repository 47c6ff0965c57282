// Remapping puts stored records together again, and hands them to a mapper as if their files were being parsed. That is
// how a new setting reaches files that are gone, their rejects included. It removes no record that is not being erased.
import { groupBy } from '../collections.js';
import { rowRange } from '../columns/batch.js';
import { JobError } from '../errors.js';
import { uniqueName } from '../identity.js';
import { type JsonRecord, parseMessage, parseText } from '../input/json/parse.js';
import { withoutEnvelopes } from '../input/json/record-lists.js';
import { MISFIT_FINDING } from '../input/records/declared-reader.js';
import { Fault } from '../input/reject.js';
import { holdsErased } from '../ledger/row-files/compact.js';
import { mappingOf, REWRITTEN, type RowContext } from '../ledger/row-files/mapping.js';
import { type Cells, cellsAt } from '../ledger/row-files/read-rows.js';
import { readStreams, readWholeSections } from '../ledger/row-files/sections.js';
import { FILE_COLUMN } from '../ledger/row-files/streams.js';
import { emptied, type FileEntry, type Segment } from '../ledger/segment.js';
import { isDiscarded } from '../ledger/spans.js';
import type { Remapped, Remapping } from '../runner/tasks.js';
import { DOCUMENT_COLUMN, LINE_COLUMN, PARTIAL, PARTIAL_COLUMN, TWIN_COLUMN } from '../tables/events.js';
import { TIME_COLUMN, USER_ID_COLUMN } from '../tables/table.js';
import { type Copies, findCopies, sectionName } from './copies.js';
import { Mapper, type RejectCause, UNREADABLE } from './mapper.js';
import { readOlderRecords } from './older-rows.js';
import { readRecords, type SectionSource, settingsFor, type StoredRecords } from './stored-records.js';

export async function remapSegments(context: RowContext, unit: readonly Remapping[]): Promise<Remapped> {
  const result: Remapped = { segments: [], paths: [] };
  for (const { segment, mayBeDamaged = false, isOnlyForErasure, withdrawal } of unit) {
    const copies = withdrawal && (await findCopies(context, segment, withdrawal));
    const isNeeded = isOnlyForErasure ? await holdsErased(context, segment) : copies?.size !== 0;
    const remapper = isNeeded ? new Remapper(context, segment, copies) : undefined;
    result.segments.push((await remapper?.remap(mayBeDamaged)) ?? null);
    result.paths.push(...(remapper?.paths ?? []));
  }
  return result;
}

class Remapper {
  readonly #mapper: Mapper;
  /** For each entry of the old segment: its index in the new one. A discarded entry has none. */
  readonly #indexes: (number | undefined)[];
  /** The same for the records that are withdrawn from it. */
  readonly #withdrawnIndexes: (number | undefined)[] = [];
  /** How many of its plays, other events or songs have been read. */
  readonly #recordsRead: number[];

  constructor(
    private readonly context: RowContext,
    private readonly segment: Segment,
    private readonly copies?: Copies,
  ) {
    const given = settingsFor(context.schema, context.settings.read, segment);
    const read = { ...given, recordsAt: withoutEnvelopes(given.recordsAt) };
    this.#mapper = new Mapper({ ...context, settings: { ...context.settings, read } }, segment.kind, {
      areStored: true,
    });
    this.#indexes = segment.files.map((old) => (isDiscarded(old) ? undefined : this.#mapper.writer.open(emptied(old))));
    this.#recordsRead = segment.files.map(() => 0);
  }

  get paths(): Remapped['paths'] {
    return this.#mapper.reader.typing.profiler.finish().paths;
  }

  async remap(mayBeDamaged: boolean): Promise<Segment> {
    const { context, segment } = this;
    const { lake, schema, settings } = context;
    const { writer, declared } = this.#mapper;
    for (const rowFile of segment.rowFiles) {
      const read: SectionSource = (streams) => (mayBeDamaged ? readWholeSections : readStreams)(lake, rowFile, streams);
      const all = segment.hasOlderLayout
        ? readOlderRecords(context, segment, read)
        : readRecords(schema, segment.kind, read);
      for await (const records of all) await this.#remapSection(records);
    }
    await writer.flush();
    if (!mayBeDamaged) this.#assertAllRead();

    const { files, rowFiles } = writer;
    for (const entry of files) {
      const others = entry.findings?.filter((finding) => finding.kind !== MISFIT_FINDING) ?? [];
      const findings = [...others, ...declared.findingsOn(entry.name)];
      entry.findings = findings.length > 0 ? findings : undefined;
    }
    const mapping = mappingOf(schema, segment.kind, settings.read);
    const isAsParsed = mapping === segment.mapping && !this.copies && !mayBeDamaged;
    const parserVersion = isAsParsed ? segment.parserVersion : REWRITTEN;
    return { ...segment, id: uniqueName(), parserVersion, mapping, hasOlderLayout: undefined, files, rowFiles };
  }

  async #remapSection({ section, batch, jsonAt }: StoredRecords): Promise<void> {
    const { writer, reader } = this.#mapper;
    const withdrawn = this.copies?.get(sectionName(section));
    const users = batch.names.includes(USER_ID_COLUMN) ? batch.vector(USER_ID_COLUMN) : undefined;
    const partial = batch.as([PARTIAL_COLUMN]).numbers(PARTIAL_COLUMN.name);
    const twins = batch.as([TWIN_COLUMN]).numbers(TWIN_COLUMN.name);
    const [lines, documents] = batch.as([LINE_COLUMN, DOCUMENT_COLUMN]).vectors;
    const { isPartial, hasOlderLayout } = this.segment;
    const leastPartial = isPartial ? PARTIAL.olderPlay : hasOlderLayout ? PARTIAL.olderRecord : PARTIAL.no;
    const oldFiles = batch.numbers(FILE_COLUMN.name);
    for (const [oldFile, rows] of groupBy(rowRange(0, batch.length), (row) => oldFiles[row]!)) {
      const file = this.#indexes[oldFile];
      if (file === undefined) continue;
      reader.typing.open(this.segment.files[oldFile]!);
      if (jsonAt) this.#recordsRead[oldFile]! += rows.length;
      for (const row of rows) {
        writer.file = withdrawn?.has(row) ? this.#indexForWithdrawn(oldFile) : file;
        writer.partial = Math.max(partial[row]!, leastPartial);
        this.#mapper.storedTwin = twins[row]!;
        this.#mapper.storedUser = users?.get(row) ?? null;
        this.#mapper.open((documents!.get(row) as string | null) ?? writer.entry.name);
        if (jsonAt) reader.typing.record(this.#parse(jsonAt(row)), Number(lines!.get(row)));
        else this.#remapReject(cellsAt(batch, row));
        const flushing = writer.flushIfFull();
        if (flushing) await flushing;
      }
    }
  }

  #parse(json: string): JsonRecord {
    const record = parseText(json);
    if (record instanceof Fault)
      throw new JobError(`A stored record of ${this.#mapper.writer.entry.name} is not JSON.`);
    return record;
  }

  #remapReject(cell: Cells): void {
    const mapper = this.#mapper;
    const { legacyEncoding } = this.context.settings.read;
    const bytes = Buffer.from((cell('text') ?? '') as string, cell('is_bytes') ? 'latin1' : 'utf8');
    const line = (cell('line') ?? 0) as number;
    mapper.open(cell('name') as string);
    mapper.lastTimeMs = (cell(TIME_COLUMN) ?? this.context.settings.nowMs) as number;
    const record = cell('reason') === UNREADABLE.reason ? UNREADABLE : parseMessage(bytes, legacyEncoding);
    if (!(record instanceof Fault)) return mapper.reader.typing.record(record, line);
    const cause = { reason: cell('reason'), message: cell('detail') ?? '', summary: cell('summary') } as RejectCause;
    mapper.reject(cause, bytes, line);
  }

  #indexForWithdrawn(oldFile: number): number {
    const { name, size, version, revision, spans } = this.segment.files[oldFile]!;
    const ended = spans.map(({ begin, end = this.context.staging.number }) => ({ begin, end }));
    const entry: FileEntry = {
      name,
      size,
      version,
      revision,
      spans: ended,
      endedBy: 'replaced',
      isGone: true,
      counts: {},
    };
    return (this.#withdrawnIndexes[oldFile] ??= this.#mapper.writer.open(entry));
  }

  #assertAllRead(): void {
    for (const [oldFile, old] of this.segment.files.entries()) {
      const stored = Math.max(old.counts.rows ?? 0, old.counts.events ?? 0);
      if (isDiscarded(old) || this.#recordsRead[oldFile]! >= stored) continue;
      throw new JobError(`The stored records of ${old.name} do not add up to their count, so nothing was published.`);
    }
  }
}
