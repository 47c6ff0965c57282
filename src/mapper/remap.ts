// Remapping puts stored records together again, and hands them to a mapper as if their files were being parsed. That is
// how a new column, `--field` or `--omit-field` reaches files that are gone.
import { groupBy } from '../collections/groups.js';
import { type Batch, rowRange } from '../columns/batch.js';
import { JobError } from '../errors/job-error.js';
import { uniqueName } from '../identity/digests.js';
import { MISFIT_FINDING } from '../input/fields/declared-reader.js';
import { OmittedFields } from '../input/fields/omitted-fields.js';
import { recordJoiner } from '../input/fields/whole-record.js';
import { jsonAsWritten, type JsonRecord, parseText } from '../input/json/parse.js';
import { Fault } from '../input/reject.js';
import { isGone, isLive } from '../stored-rows/file-states.js';
import { recordStreamOf, UNFIT } from '../stored-rows/files/record-streams.js';
import { readStreams, readWholeSections } from '../stored-rows/files/section-reader.js';
import type { Section } from '../stored-rows/files/section-writer.js';
import { FILE_COLUMN } from '../stored-rows/files/streams.js';
import { mappingOf, readSettingsFor, REWRITTEN } from '../stored-rows/mapping.js';
import type { RowContext } from '../stored-rows/row-context.js';
import { emptied, recordsIn, type Segment, tally } from '../stored-rows/segment.js';
import { TIME_COLUMN, USER_ID_COLUMN, type Value } from '../tables/table.js';
import type { Remapped, Remapping, TaskContext } from '../tasks/tasks.js';
import { Mapper } from './mapper.js';

export async function remapSegments(context: TaskContext, { segments, mayBeDamaged }: Remapping): Promise<Remapped> {
  const remapped: Remapped = { segments: [], findings: [] };
  for (const segment of segments) {
    const made = await new Remapper(context, segment).remap(mayBeDamaged);
    remapped.segments.push(made);
    // Those of a file that is in the input are reported from its entry, by every run.
    const ofKeptFiles = made.files
      .filter((entry) => isLive(entry) && isGone(entry))
      .flatMap(({ findings = [] }) => findings);
    remapped.findings.push(...ofKeptFiles.filter(({ kind }) => kind === MISFIT_FINDING));
  }
  return remapped;
}

class Remapper {
  readonly #context: RowContext;
  readonly #mapper: Mapper;
  readonly #omitted: OmittedFields;
  /** For each entry of the old segment: its index in the new one. A void entry has none. */
  readonly #indexes: (number | undefined)[];

  constructor(
    context: TaskContext,
    private readonly segment: Segment,
  ) {
    const read = readSettingsFor(segment.records!, context.settings.read);
    // A kept song that cannot name a folder is refused when the table is staged, and is not set aside here.
    const tables = context.schema.tables.map((table) => ({ ...table, partitionBy: [] }));
    this.#context = { ...context, schema: { tables }, settings: { ...context.settings, read } };
    this.#mapper = new Mapper(this.#context, segment.kind, { storesRecords: true });
    this.#omitted = new OmittedFields(read.omitFields);
    const { files } = this.#mapper.writer;
    this.#indexes = segment.files.map((old) => (old.state === 'void' ? undefined : files.push(emptied(old)) - 1));
  }

  async remap(mayBeDamaged = false): Promise<Segment> {
    const { lake, schema, settings } = this.#context;
    const { kind, records } = this.segment;
    const streams = [recordStreamOf(schema, kind).name, UNFIT.name];
    const { writer } = this.#mapper;
    for (const rowFile of this.segment.rowFiles) {
      const sections = mayBeDamaged ? readWholeSections(lake, rowFile, streams) : readStreams(lake, rowFile, streams);
      for await (const { section, batch } of sections) await this.#remapSection(section, batch);
    }
    await writer.flush();
    if (!mayBeDamaged) this.#assertAddsUp();
    const mapping = mappingOf(schema, kind, settings.read);
    const { files, rowFiles } = writer;
    for (const entry of files) {
      const others = entry.findings?.filter((finding) => finding.kind !== MISFIT_FINDING) ?? [];
      const findings = [...others, ...this.#mapper.declared.findingsOn(entry.name)];
      entry.findings = findings.length > 0 ? findings : undefined;
    }
    const made = { id: uniqueName(), parserVersion: REWRITTEN, files, rowFiles };
    return { ...this.segment, ...made, records: { ...records!, mapping } };
  }

  async #remapSection({ stream }: Section, batch: Batch): Promise<void> {
    const { writer } = this.#mapper;
    const jsonOf =
      stream === UNFIT.name
        ? (row: number): string => batch.text('json').get(row)!
        : recordJoiner(this.#context.schema, this.segment.kind, batch);
    const before = batch.as(UNFIT.columns);
    const oldFiles = batch.numbers(FILE_COLUMN.name);
    for (const [oldFile, rows] of groupBy(rowRange(0, batch.length), (row) => oldFiles[row]!)) {
      const file = this.#indexes[oldFile];
      if (file === undefined) continue;
      writer.turnTo(file);
      for (const row of rows) {
        const record = this.#parse(jsonOf(row));
        if (!this.#map(record))
          this.#setAside(record, before.vector(TIME_COLUMN).get(row), before.vector(USER_ID_COLUMN).get(row));
        const flushing = writer.flushIfFull();
        if (flushing) await flushing;
      }
    }
  }

  #parse(json: string): JsonRecord {
    const record = parseText(json);
    if (record instanceof Fault)
      throw new JobError(`A stored record of ${this.#mapper.writer.entry.name} is not JSON.`);
    return this.#omitted.removeFrom(record);
  }

  /** Tells whether the record fits the mapping. */
  #map(record: JsonRecord): boolean {
    const mapper = this.#mapper;
    let row: readonly Value[] | undefined;
    try {
      row = mapper.reader.typed.read(record);
    } catch (error) {
      if (error instanceof Fault) return false;
      throw error;
    }
    if (row) mapper.row(row, record);
    else if (mapper.hasTime) mapper.notPlay(record);
    else return false;
    return true;
  }

  /** In the input it would be a reject, which can be mended there. This is its only copy. */
  #setAside(record: JsonRecord, time: Value, user: Value): void {
    const { writer } = this.#mapper;
    const leftOutAs = this.#mapper.whyNotStored(time, user, record);
    if (leftOutAs) tally(writer.entry, leftOutAs, 1);
    else writer.pushUnfit(time, user, jsonAsWritten(record, [], record.value));
  }

  #assertAddsUp(): void {
    for (const [oldFile, old] of this.segment.files.entries()) {
      const entry = this.#mapper.writer.files[this.#indexes[oldFile] ?? -1];
      if (!entry || recordsIn(entry.counts) === recordsIn(old.counts)) continue;
      throw new JobError(`The stored records of ${old.name} do not add up to their count, so nothing was published.`);
    }
  }
}
