// A path of `--field`, `--column` or `--omit-field` is a finding until some record has had it. The lake remembers that,
// so a field that is rare, or was removed from the stored rows, is not missed later.
import { rememberedEntries } from '../../config/remembered.js';
import { OmittedFields } from '../../input/fields/omitted-fields.js';
import { findNearest } from '../../input/fields/path-survey.js';
import { parseFieldMap } from '../../input/rows/field-map.js';
import { declaredColumnsOf } from '../../tables/schema.js';
import type { Finding, PathUse } from '../../telemetry/run-report.js';
import type { Run } from '../context.js';

const nameOf = ({ flag, path }: Pick<PathUse, 'flag' | 'path'>): string => `${flag} ${path}`;

export class PathUses {
  /** By `nameOf`. */
  readonly #uses = new Map<string, PathUse>();
  readonly #inSettings: Set<string>;

  constructor({ schema, settings: { read }, inspection: { commit }, refusal }: Run) {
    // Where an older release omitted a field, the stored rows no longer show whether any had it.
    for (const path of rememberedEntries(commit?.settings ?? {}, 'read.omitFields')) {
      const use: PathUse = { flag: '--omit-field', path, isFound: true };
      this.#uses.set(nameOf(use), use);
    }
    for (const use of refusal?.pathUses ?? commit?.pathUses ?? []) this.#uses.set(nameOf(use), use);

    const omitted = new OmittedFields(read.omitFields);
    const named = (flag: PathUse['flag'], paths: string[]): string[] =>
      paths.filter((path) => flag === '--omit-field' || !omitted.covers(path)).map((path) => nameOf({ flag, path }));
    const mapped = parseFieldMap(schema, read.fields).map(({ theirs }) => theirs);
    const declared = declaredColumnsOf(schema.tables).map(({ declaredField }) => declaredField!);
    const removed = omitted.paths.map(({ text }) => text);
    this.#inSettings = new Set([
      ...named('--field', mapped),
      ...named('--column', declared),
      ...named('--omit-field', removed),
    ]);
  }

  /** For the next commit or refusal. */
  get stored(): PathUse[] | undefined {
    const uses = [...this.#uses].filter(([name, { isFound }]) => isFound || this.#inSettings.has(name));
    return uses.length > 0 ? uses.sort(([a], [b]) => (a < b ? -1 : 1)).map(([, use]) => use) : undefined;
  }

  /** Takes in what a mapper has seen. */
  add(uses: readonly PathUse[]): void {
    for (const use of uses) {
      const known = this.#uses.get(nameOf(use));
      if (known?.isFound) continue;
      const candidates = [known?.nearest, use.nearest].filter((key) => key !== undefined);
      this.#uses.set(nameOf(use), use.isFound ? use : { ...use, nearest: findNearest(use.path, candidates) });
    }
  }

  findings(): Finding[] {
    const missing = (this.stored ?? []).filter(({ isFound }) => !isFound);
    return missing.map((use) => {
      const hint = use.nearest === undefined ? '' : `; the nearest key is ${JSON.stringify(use.nearest)}`;
      return { kind: 'unknown_path', file: nameOf(use), cause: `no record has had this path${hint}` };
    });
  }
}
