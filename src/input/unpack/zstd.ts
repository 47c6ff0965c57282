// libzstd, in the WebAssembly build that zstddec ships. It serves every version of Node, so that all read a file alike:
// Node 24's own zstd drops a second frame and accepts a cut-off file, both silently.
// zstddec's own streaming method cannot wait for input and ignores libzstd's errors, so libzstd is called directly.
import { ZSTDDecoder } from 'zstddec/stream';
import { UnreadableError } from '../reject.js';
import type { ByteStream } from './byte-stream.js';

/** libzstd's functions, as zstd.h describes them. A number that names a place is an address in `memory`. */
interface Libzstd {
  memory: { buffer: ArrayBuffer };
  malloc(bytes: number): number;
  free(address: number): void;
  ZSTD_createDCtx(): number;
  ZSTD_freeDCtx(context: number): void;
  /** Returns 0 at the end of a frame, more while it goes on, and the negative of an error's code. */
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

const BUFFER_BYTES = 128 * 1024;
/** ZSTD_inBuffer and ZSTD_outBuffer are three words each: an address, a size and a position. */
const STRUCT_BYTES = 12;
const POSITION_OFFSET = 8;

const libzstd = await load();

async function load(): Promise<Libzstd> {
  let exports: Libzstd | undefined;
  class Loader extends ZSTDDecoder {
    override _init(loaded: { instance: { exports: Libzstd } }): void {
      super._init(loaded);
      exports = loaded.instance.exports;
    }
  }
  await new Loader().init();
  return exports!;
}

/** The codes are those of zstd_errors.h, which keeps them stable. */
function explainError(code: number): Error {
  if (code === 16) return new UnreadableError('its zstd window is over 128 MiB; unpack it with zstd -d --long=31');
  if (code === 32) return new UnreadableError('it is zstd that needs a dictionary; unpack it with zstd -d -D');
  return new Error(code === 22 ? 'the checksum differs' : `libzstd gave error ${code}`);
}

/** One call's worth of libzstd's work. */
interface DecodedChunk {
  usedBytes: number;
  output: Buffer;
  endsFrame: boolean;
}

/** The state of one frame. It lies outside JavaScript's heap, and must be freed. */
class FrameDecoder {
  readonly #context = libzstd.ZSTD_createDCtx();
  readonly #input = libzstd.malloc(STRUCT_BYTES + BUFFER_BYTES);
  readonly #output = libzstd.malloc(STRUCT_BYTES + BUFFER_BYTES);

  decode(packed: Buffer): DecodedChunk {
    const inputBytes = packed.copy(memory(), this.#input + STRUCT_BYTES, 0, BUFFER_BYTES);
    writeStruct(this.#input, inputBytes);
    writeStruct(this.#output, BUFFER_BYTES);
    const result = libzstd.ZSTD_decompressStream(this.#context, this.#output, this.#input);
    if (result < 0) throw explainError(-result);
    const outputStart = this.#output + STRUCT_BYTES;
    const output = Buffer.from(memory().subarray(outputStart, outputStart + readPosition(this.#output)));
    return { usedBytes: readPosition(this.#input), output, endsFrame: result === 0 };
  }

  free(): void {
    libzstd.ZSTD_freeDCtx(this.#context);
    libzstd.free(this.#input);
    libzstd.free(this.#output);
  }
}

/** A view is good only until the memory grows, which any call into libzstd may cause. */
const memory = (): Buffer => Buffer.from(libzstd.memory.buffer);

const readPosition = (struct: number): number => memory().readUInt32LE(struct + POSITION_OFFSET);

/** Describes the buffer that lies right after the struct. */
function writeStruct(struct: number, bytes: number): void {
  new Uint32Array(libzstd.memory.buffer, struct, 3).set([struct + STRUCT_BYTES, bytes, 0]);
}

export async function* readZstdFrame(stream: ByteStream): AsyncIterable<Buffer> {
  const decoder = new FrameDecoder();
  try {
    for (;;) {
      const packed = (await stream.take()) ?? Buffer.alloc(0);
      const { usedBytes, output, endsFrame } = decoder.decode(packed);
      stream.putBack(packed.subarray(usedBytes));
      if (output.length > 0) yield output;
      if (endsFrame) return;
      if (packed.length === 0 && output.length === 0) throw new Error('unexpected end of file');
    }
  } finally {
    decoder.free();
  }
}
