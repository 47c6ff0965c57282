import { groupBy } from '../../collections.js';
import type { Finding } from '../../telemetry/run-report.js';
import { countOf } from '../../text.js';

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
  /** The documents that have handed something to the sink, and those of them that were then left out. */
  readonly used: string[] = [];
  readonly damaged = new Set<string>();

  /** Returns a function that takes back all that is counted from now on, for a file that turns out to be damaged. */
  checkpoint(): () => void {
    const { files, skipped, isCutShort } = this;
    const findingsBefore = this.findings.length;
    const usedBefore = this.used.length;
    return () => {
      Object.assign(this, { files, skipped, isCutShort });
      this.findings.length = findingsBefore;
      for (const name of this.used.splice(usedBefore)) this.damaged.add(name);
    };
  }

  note(kind: string, { name, size }: Named, cause: string): void {
    this.findings.push({ kind, file: name, bytes: size, cause });
  }

  /** Without a cause the file is counted and not named, as befits a marker or an empty one. */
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
        mayPass: like.find(({ mayPass }) => mayPass)?.mayPass,
      };
    });
    return [...this.findings.slice(0, MAX_FINDINGS), ...summaries];
  }
}
