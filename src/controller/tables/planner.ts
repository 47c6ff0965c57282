import type { KeyRange } from '../../collections.js';
import { lowerBound } from '../../columns/order.js';
import type { Part, TableFile } from '../../ledger/commits/commit.js';
import { withRemembered } from '../../config/remembered.js';
import type { TableFormat } from '../../publish/format.js';
import { formatsIn, isReplacedInPlace } from '../../publish/formats.js';
import { checksumOf, digestOf } from '../../identity.js';
import { SectionFinder } from '../../ledger/row-files/section-finder.js';
import { type Builder, builderOfPart, buildersOf, catalogueBuilderOf } from '../../tables/builders.js';
import type { Schema } from '../../tables/schema.js';
import { SONG_FOLDERS } from '../../tables/songs.js';
import type { Partition } from '../../runner/tasks/tasks.js';
import { type Run, tableSettingsIn } from '../context.js';
import type { Rows } from '../rows/update-rows.js';

/** The rows of a table by key are mostly distinct text, and cost this many times a play's memory. */
const KEYED_ROW_COST = 4;
/** About how many bytes the sections of one stream in one row file take as JSON. */
const BYTES_PER_ROW_FILE = 1024;

export type PlanningRun = Pick<
  Run,
  'lake' | 'staging' | 'inspection' | 'schema' | 'settings' | 'tableSettings' | 'retention'
>;

/** For one kind of part: those of the last commit that stay, and the work that replaces the others. */
export interface Plan<Partitions = Iterable<Partition> | AsyncIterable<Partition>> {
  reused: Part[];
  /** They may be worked out only as they are asked for, so go through them once. */
  partitions: Partitions;
}

/** What planning has at hand. */
export class Planner {
  readonly schema: Schema;
  readonly formats: TableFormat[];
  readonly keepsFromMs: number;
  readonly finder: SectionFinder;
  /** How many row files are planned with at a time. */
  readonly mostRowFiles: number;
  /** How many rows one reducer takes, for each kind of builder. */
  readonly partitionRows: Record<Builder['kind'], number>;

  /** The last commit's builders, if any of its parts can be reused. */
  readonly #lastBuilders = new Set<string>();

  constructor(
    private readonly run: PlanningRun,
    readonly rows: Pick<Rows, 'ledger' | 'changes' | 'inventory' | 'isRewritten'>,
  ) {
    const { inspection, settings, tableSettings } = run;
    const last = inspection.commit;
    this.schema = run.schema;
    this.keepsFromMs = run.retention.keepsFromMs;
    this.formats = formatsIn(tableSettings.formats);
    this.finder = new SectionFinder(run.lake, run.staging.number);
    this.partitionRows = {
      byTime: tableSettings.partitionRows,
      latestByKey: tableSettings.partitionRows / KEYED_ROW_COST,
    };
    this.mostRowFiles = settings.tuning.batchBytes / BYTES_PER_ROW_FILE;
    const canReuse =
      last !== undefined &&
      !last.isUpgraded &&
      digestOf(tableSettingsIn(withRemembered(settings, last.settings))) === digestOf(tableSettings) &&
      !rows.isRewritten &&
      !settings.full &&
      last.parts.length > 0 &&
      last.parts.every(({ spills }) => spills.every(rows.inventory.has));
    if (canReuse) for (const builder of buildersOf(last.schema)) this.#lastBuilders.add(digestOfBuilder(builder));
  }

  /** False when every part of a kind is made from nothing, as when one of its tables has a new version or column. */
  isIncremental(kind: string): boolean {
    const builder = kind === SONG_FOLDERS ? catalogueBuilderOf(this.schema) : builderOfPart(this.schema, kind)!;
    return this.#lastBuilders.has(digestOfBuilder(builder));
  }

  /** The last commit's parts that this run can reuse or build on. */
  lastParts(kind: string): Part[] {
    return this.isIncremental(kind) ? this.#published(kind) : [];
  }

  readonly isIntact = ({ files }: Part): boolean => files.every(({ path }) => this.run.inspection.intact.has(path));

  /** The ranges whose rows are to stay together, since plain files hold them. It is the same in a full rebuild. */
  rangesToKeep(kind: string): KeyRange[] {
    const { inspection, settings, tableSettings } = this.run;
    const last = inspection.commit;
    // Format 1 did not record its ranges.
    if (!last || last.lacksLedger) return [];
    if (withRemembered(settings, last.settings).plan.partitionRows !== tableSettings.partitionRows) return [];
    const withPlainFiles = this.#published(kind).filter(({ files }) => files.some(isReplacedInPlace));
    return withPlainFiles.map(({ range }) => range);
  }

  /** Gives the published files that a reducer of a range replaces. Those that it must not keep have no checksum. */
  replacedIn(kind: string): (range: KeyRange) => TableFile[] {
    const { settings, inspection } = this.run;
    const parts = this.#published(kind);
    const ends = parts.map(({ range }) => range.end);
    return ({ start, end }) => {
      const files: TableFile[] = [];
      for (let index = lowerBound(ends, start); index < parts.length && parts[index]!.range.start < end; index++) {
        if (ends[index]! === start) continue;
        for (const file of parts[index]!.files) {
          const mayBeKept = !settings.full && inspection.intact.has(file.path);
          files.push(mayBeKept ? file : { ...file, checksum: '', content: undefined });
        }
      }
      return files;
    };
  }

  /** In the order of their ranges, which do not overlap. */
  #published(kind: string): Part[] {
    const parts = (this.run.inspection.commit?.parts ?? []).filter((part) => part.kind === kind);
    return parts.sort((a, b) => a.range.start - b.range.start);
  }
}

/** Of all that decides what a builder makes from the stored rows. Descriptions have no say in that. */
const digestOfBuilder = (builder: Builder): string =>
  checksumOf(JSON.stringify(builder, (key, value: unknown) => (key === 'doc' || key === 'rowIs' ? '' : value)));

export const isByTime = (schema: Schema, partKind: string): boolean =>
  builderOfPart(schema, partKind)?.kind === 'byTime';

export function describePartition(schema: Schema, { kind, range }: Partition): string {
  const moment = (ms: number): string => new Date(ms).toISOString();
  return isByTime(schema, kind) ? `${kind} from ${moment(range.start)} to ${moment(range.end)}` : kind;
}
