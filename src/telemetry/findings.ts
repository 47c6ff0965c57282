import { countOf, formatBytes } from '../text.js';

/** The kinds that mean that a whole file gave nothing. */
const LEFT_OUT = ['skipped', 'unreadable'];

/** Something about one input file that may mean lost rows. */
export interface Finding {
  /** Such as `skipped` or `unreadable`; docs/input.md lists them. It labels a metric. */
  kind: string;
  file: string;
  bytes?: number;
  /** It is stored in reports, so it may name keys but quotes no value from the input. */
  cause: string;
  /** It can end with no change to the file, as when that is restored, so each run tries again. */
  mayPass?: true;
}

/** What is known of the path that a flag names. One that no record has gives a finding. */
export interface PathUse {
  flag: '--field' | '--column' | '--omit-field';
  path: string;
  isFound: boolean;
  /** For one that is not found: the nearest that some record does have. */
  nearest?: string;
}

/** One warning's text. */
export function describeFinding({ kind, file, bytes, cause }: Finding): string {
  const size = bytes === undefined ? '' : ` (${bytes < 1024 ? countOf(bytes, 'byte') : formatBytes(bytes)})`;
  return `${LEFT_OUT.includes(kind) ? 'Left out' : 'In'} ${file}${size}: ${cause}.`;
}
