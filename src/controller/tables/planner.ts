import type { KeyRange } from '../../collections/ranges.js';
import { lowerBound } from '../../columns/order.js';
import { buildDigest } from '../../identity/build.js';
import { digestOf } from '../../identity/digests.js';
import type { Part, PartKind, TableFile } from '../../commits/commit.js';
import type { Partition } from '../../tasks/tasks.js';
import type { Run } from '../context.js';
import type { Rows } from '../rows/update-rows.js';
import { SectionFinder } from '../../stored-rows/section-finder.js';

/** A dimension's rows are mostly distinct text, and cost this many times a play's memory. */
const DIMENSION_ROW_COST = 4;

/** For one kind: the last commit's parts that stay, and the work that replaces the others. */
export interface Plan {
  standing: Part[];
  partitions: Partition[];
}

/** What planning has at hand. */
export class Planner {
  readonly finder: SectionFinder;
  /** False when every part is made from nothing. */
  readonly buildsOnLast: boolean;
  readonly playRows: number;
  readonly dimensionRows: number;

  constructor(
    private readonly run: Pick<Run, 'lake' | 'staging' | 'survey' | 'settings' | 'tableSettings'>,
    readonly rows: Pick<Rows, 'ledger' | 'changes' | 'isFresh' | 'inventory'>,
  ) {
    const { survey, settings, tableSettings } = run;
    const history = survey.commit?.history;
    this.finder = new SectionFinder(run);
    this.playRows = tableSettings.partitionRows;
    this.dimensionRows = tableSettings.partitionRows / DIMENSION_ROW_COST;
    this.buildsOnLast =
      history?.build === buildDigest() &&
      digestOf(history.settings) === digestOf(tableSettings) &&
      !settings.full &&
      !rows.isFresh &&
      !survey.commit!.parts.some(rows.inventory.lacks);
  }

  /** The last commit's parts that tonight's can follow on from. */
  lastParts(kind: PartKind): Part[] {
    return this.buildsOnLast ? this.#published(kind) : [];
  }

  readonly isIntact = ({ files }: Part): boolean => files.every(({ path }) => this.run.survey.intact.has(path));

  /** Gives the published files that a reducer of a range may find that it would write again. */
  replacedIn(kind: PartKind): (range: KeyRange) => TableFile[] {
    const parts = this.run.settings.full ? [] : this.#published(kind);
    const ends = parts.map(({ range }) => range.end);
    return ({ start, end }) => {
      const files: TableFile[] = [];
      for (let index = lowerBound(ends, start); index < parts.length && parts[index]!.range.start < end; index++) {
        if (ends[index]! === start) continue;
        for (const file of parts[index]!.files) if (this.run.survey.intact.has(file.path)) files.push(file);
      }
      return files;
    };
  }

  /** In the order of their ranges, which do not overlap. */
  #published(kind: PartKind): Part[] {
    const parts = (this.run.survey.commit?.parts ?? []).filter((part) => part.kind === kind);
    return parts.sort((a, b) => a.range.start - b.range.start);
  }
}

export function describePartition({ kind, range }: Partition): string {
  const moment = (ms: number): string => new Date(ms).toISOString();
  return kind === 'plays' ? `plays from ${moment(range.start)} to ${moment(range.end)}` : kind;
}
