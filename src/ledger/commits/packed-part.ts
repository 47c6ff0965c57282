// A part of the last commit, as the controller holds it. Its day counts and its spills would take two fifths of its
// memory, and a run goes through them only a few times. So they stay JSON outside the heap, and are parsed when asked for.
import type { KeyRange } from '../../collections.js';
import type { IndexRef, Part, TableFile } from './commit.js';

/** It can be spread and written as JSON like any other part. */
export class PackedPart implements Part {
  /** These are the part's own properties, as a spread would leave out the getters of its class. */
  static readonly #GETTERS: PropertyDescriptorMap = {
    days: {
      enumerable: true,
      get(this: PackedPart): unknown {
        return this.#parse(0, this.#spillsAt) ?? undefined;
      },
    },
    spills: {
      enumerable: true,
      get(this: PackedPart): unknown {
        return this.#parse(this.#spillsAt, this.#bytes);
      },
    },
  };

  declare readonly kind: string;
  declare readonly range: KeyRange;
  declare readonly rowsIn: number;
  declare readonly days: Part['days'];
  declare readonly spills: IndexRef[];
  files: TableFile[] = [];
  /** Small buffers share Node's pool. A view for each part would take as much of the heap as is saved. */
  readonly #pool: ArrayBufferLike;
  readonly #start: number;
  readonly #spillsAt: number;
  readonly #bytes: number;

  constructor({ days, spills, ...rest }: Omit<Part, 'files'>) {
    const ofDays = JSON.stringify(days ?? null);
    const json = Buffer.from(ofDays + JSON.stringify(spills));
    this.#pool = json.buffer;
    this.#start = json.byteOffset;
    this.#spillsAt = Buffer.byteLength(ofDays);
    this.#bytes = json.length;
    Object.assign(this, rest);
    Object.defineProperties(this, PackedPart.#GETTERS);
  }

  #parse(start: number, end: number): unknown {
    return JSON.parse(Buffer.from(this.#pool, this.#start + start, end - start).toString());
  }
}
