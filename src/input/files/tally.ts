import { groupBy } from '../../collections/groups.js';
import type { Finding } from '../../telemetry/findings.js';
import { countOf } from '../../text/format.js';

/** An archive can hold any number of files, and its findings are stored. */
const MAX_FINDINGS = 100;

export interface Named {
  name: string;
  size: number;
}

/** Keeps count of what became of one stored file and of the files in it. */
export class Tally {
  files = 0;
  skipped = 0;
  lines = 0;
  isCutShort = false;
  readonly findings: Finding[] = [];

  note(kind: string, { name, size }: Named, cause: string): void {
    this.findings.push({ kind, file: name, bytes: size, cause });
  }

  /** Without a cause the file is counted and not named, as befits a hidden or empty one. */
  skip(file: Named, cause?: string): void {
    this.skipped++;
    if (cause !== undefined) this.note('skipped', file, cause);
  }

  /** The findings, cut to a length that can be stored. Every kind that was found still shows. */
  listed({ name }: Named): Finding[] {
    if (this.findings.length <= MAX_FINDINGS) return this.findings;
    const rest = this.findings.slice(MAX_FINDINGS);
    const summaries = [...groupBy(rest, ({ kind }) => kind)].map(([kind, like]) => {
      return {
        kind,
        file: `${name}!/…`,
        cause: `${countOf(like.length, 'more file')}; of the first, ${like[0]!.cause}`,
      };
    });
    return [...this.findings.slice(0, MAX_FINDINGS), ...summaries];
  }
}
