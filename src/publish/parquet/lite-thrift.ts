import util from 'parquetjs-lite/lib/util.js';
import thrift, { type Struct } from 'parquetjs-lite/modules/thrift-lite/index.js';

/** The library's own protocol, with the methods replaced that allocate buffers for each byte or number. */
class BufferedProtocol extends thrift.TCompactProtocol {
  #bytes = Buffer.allocUnsafe(4096);
  #length = 0;

  constructor() {
    super({ write: (bytes) => bytes.forEach((byte) => this.writeByte(byte)) });
  }

  serialize(struct: Struct): Buffer {
    this.#length = 0;
    struct.write(this);
    return Buffer.from(this.#bytes.subarray(0, this.#length));
  }

  writeByte(byte: number): void {
    if (this.#length === this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes, this.#bytes]);
    this.#bytes[this.#length++] = byte;
  }

  writeVarint32(number: number): void {
    let rest = number < 0 ? number >>> 0 : number;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.writeByte(rest | 0x80);
    this.writeByte(rest);
  }

  writeString(text: string): void {
    const bytes = Buffer.from(text);
    this.writeVarint32(bytes.length);
    for (const byte of bytes) this.writeByte(byte);
  }

  /** Only counts and offsets come here, and the zigzag form of a number that is not negative is its double. */
  writeI64(number: number): void {
    this.writeVarint32(number * 2);
  }
}

/** With a file for nearly every song, headers and footers are most of what parquetjs-lite writes. The bytes are the same. */
export function speedUpThrift(): void {
  const protocol = new BufferedProtocol();
  util.serializeThrift = (struct) => protocol.serialize(struct);
}

/** The library has no option for field ids, so they are set in the footer on its way to being serialized. */
export function withFieldIdsInFooter(fieldIds: readonly (number | undefined)[], writeFooter: () => void): void {
  const { serializeThrift } = util;
  util.serializeThrift = (footer) => {
    const [, ...fields] = (footer as Struct & { schema: { field_id?: number }[] }).schema;
    for (const [index, field] of fields.entries()) field.field_id = fieldIds[index];
    return serializeThrift(footer);
  };
  try {
    writeFooter();
  } finally {
    util.serializeThrift = serializeThrift;
  }
}
