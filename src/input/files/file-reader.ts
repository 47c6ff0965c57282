// Reads one stored file, whatever it is packed in, into a sink. A document is one run of records in it: the file itself
// once it is unpacked, or a file of an archive. A checksum comes after the bytes that it covers, so records are handed
// over on trust, and the outcome names the documents that turn out to be damaged.
import { groupBy } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import { findMarkedEncoding } from '../../encoding.js';
import { type ByteRange, readWhole } from '../../store/store.js';
import type { InputKind } from '../../tables/table.js';
import type { Finding } from '../../telemetry/run-report.js';
import { countOf } from '../../text.js';
import { Framer, type RecordSink } from '../json/framer.js';
import { parseMessage } from '../json/parse.js';
import { betweenCuts, CUT_LOOKBEHIND, startsLikeJson } from '../json/syntax.js';
import { causeToSkip, isJsonName, isMarker, usualKindOf } from '../names.js';
import type { SampleCounts } from '../records/sample.js';
import { Fault, MAX_RECORD_BYTES, UnreadableError, WithheldError } from '../reject.js';
import { ByteStream, type Chunks, exhaust } from '../unpack/byte-stream.js';
import type { ArchiveEntry } from '../unpack/tar.js';
import { type Allowance, allowanceFor, checkLayers, HEAD_BYTES, unpack } from '../unpack/unpack.js';
import { FIRST_SAMPLE_BYTES, isPlainObjects, mayBeManifest, sniff } from './sniff.js';
import type { SourceFile } from './source-file.js';

/** A zip is read from its end, so one that is itself packed has to be held in memory. */
const MAX_INNER_ZIP_BYTES = 64 * 2 ** 20;
/** An archive can hold any number of files, and its findings are stored. */
const MAX_FINDINGS = 100;
const MESSAGES_PER_PAUSE = 64;

export interface DocumentSink extends RecordSink {
  /** The records that follow are from this document. */
  open(document: { name: string }): void;
  /** Called between chunks, so that the sink can write out what it holds. */
  pause(): Promise<void> | undefined;
  /** What is suspect about the document as a whole. */
  findings(): Finding[];
}

/** What is the same for every file that one reader reads. */
export interface ReaderSetup {
  kind: InputKind;
  settings: Settings['read'];
  sink: DocumentSink;
  newSample: () => SampleCounts;
}

/** What came of one stored file, or of one piece of it. */
export interface FileOutcome {
  /** The documents that were read. Of the pieces of a file, only the first counts it. */
  files: number;
  skipped: number;
  /** For a piece: its line feeds, which the next piece's line numbers follow on from. */
  lines: number;
  /**
   * The documents that were opened in the sink and then turned out to be damaged, or to lie in an archive that is.
   * Nothing from them can be trusted. They are not among `files`, and an `unreadable` finding covers each.
   */
  damaged: string[];
  /** It stops in the middle of a record. */
  isCutShort: boolean;
  findings: Finding[];
}

/** The stored file, or a file inside it. */
interface Item extends Pick<SourceFile, 'name' | 'size' | 'read'> {
  /** How many archives it lies in. */
  depth: number;
  mayBeOtherKind?: boolean;
}

export class FileReader {
  readonly #outcome: FileOutcome = { files: 0, skipped: 0, lines: 0, damaged: [], isCutShort: false, findings: [] };
  /** The names of those that were opened, and are not known to be damaged. */
  readonly #documents: string[] = [];
  readonly #allowance: Allowance;

  constructor(
    private readonly file: SourceFile,
    private readonly setup: ReaderSetup,
  ) {
    this.#allowance = allowanceFor(file.size, setup.settings.maxExpansionRatio);
  }

  /** With a range, reads that piece. A file that cannot be split is read whole as its first piece. */
  async read(range?: ByteRange): Promise<FileOutcome> {
    const { name, size, read, bytes } = this.file;
    const item: Item = { name, size, read, depth: 0 };
    const isFirst = !range?.start;
    let reachesEnd = isFirst;
    await this.#noteDamage(item, async () => {
      // The usual song file needs none of the streams that others do, and takes 4 µs without them in place of 7.
      if (!range && bytes && isPlainObjects(bytes) && !mayBeManifest(bytes))
        return this.#readJson(item, bytes, [bytes]);
      const head = range && (await readWhole(read({ start: 0, end: FIRST_SAMPLE_BYTES })));
      if (head && (await this.#canSplit(head))) {
        reachesEnd = range.end >= size;
        const chunks = read({ start: Math.max(0, range.start - CUT_LOOKBEHIND), end: size });
        await this.#readJson(item, head, betweenCuts(chunks, range));
      } else if (isFirst) await this.#open(item);
    });
    if (this.file.hasGrown && reachesEnd)
      this.#note('growing', item, 'it is still being written; the next run reads what was added after listing');
    const findings = shorten(this.#outcome.findings, name);
    return { ...this.#outcome, files: isFirst ? this.#documents.length : 0, findings };
  }

  async #canSplit(head: Buffer): Promise<boolean> {
    const start = { stream: new ByteStream([head]), type: undefined };
    return isPlainObjects(head) && (await sniff(start, this.setup.newSample)).form === 'json';
  }

  /** If the reading breaks, one finding takes the place of all that came of the item and of the files in it. */
  async #noteDamage({ name, size }: Item, read: () => Promise<void>): Promise<void> {
    const outcome = this.#outcome;
    const { skipped, isCutShort } = outcome;
    const documentsBefore = this.#documents.length;
    const findingsBefore = outcome.findings.length;
    try {
      await read();
    } catch (error) {
      if (!(error instanceof UnreadableError)) throw error;
      if (this.file.hasGrown) return;
      const damaged = outcome.damaged.concat(this.#documents.splice(documentsBefore));
      Object.assign(outcome, { skipped, isCutShort, damaged });
      outcome.findings.length = findingsBefore;
      const finding = { kind: 'unreadable', file: name, bytes: size, cause: error.message };
      outcome.findings.push(error instanceof WithheldError ? { ...finding, mayPass: true } : finding);
    }
  }

  async #open(item: Item): Promise<void> {
    checkLayers(item.depth);
    const { stream, type, isCompressed } = await unpack(item.read(), this.#allowance);
    const isPacked = item.depth > 0 || isCompressed;
    try {
      if (type === 'tar') return await this.#readTar(item, stream);
      if (type === 'zip') return await this.#readZip(isPacked ? await holdInMemory(item, stream) : item, stream);
      const head = await stream.peek(HEAD_BYTES);
      const { form, cause } = await sniff({ stream, type }, this.setup.newSample, item.mayBeOtherKind);
      if (form === 'json') return await this.#readJson(item, head, stream);
      if (form === 'messages') return await this.#readMessages(item, stream);
      // Damage can make a log look like anything, and only the checksum at the end tells.
      if (isPacked) await exhaust(stream);
      // No content tells an error page in the place of a log from a README. So the name decides whether the run stops.
      if (cause && isJsonName(item.name) && !startsLikeJson(head)) throw new UnreadableError(cause);
      this.#skip(item, cause);
    } finally {
      await stream.close();
    }
  }

  async #readTar(item: Item, chunks: Chunks): Promise<void> {
    const onCutOff = (): void => {
      if (this.file.hasGrown) return;
      this.#note('cut_off', item, 'it stops without the blocks that end a tar, so later files may be missing');
    };
    const { tarEntries } = await import('../unpack/tar.js');
    await this.#readEntries(item, tarEntries(chunks, onCutOff));
  }

  /** @param sniffed It holds a connection, and a zip is read by ranges instead. */
  async #readZip(item: Item, sniffed: ByteStream): Promise<void> {
    await sniffed.close();
    const { zipEntries } = await import('../unpack/zip.js');
    await this.#readEntries(item, zipEntries(item.size, item.read, this.#allowance));
  }

  /** Reads the files of an archive, but for those in the other kind's folder. */
  async #readEntries(archive: Item, entries: AsyncIterable<ArchiveEntry>): Promise<void> {
    for await (const { path, size, read } of entries) {
      const kind = path.split('/').map(usualKindOf).findLast(Boolean);
      if (path.endsWith('/') || (kind && kind !== this.setup.kind)) continue;
      const name = `${archive.name}!/${path}`;
      const item: Item = { name, size, read, depth: archive.depth + 1, mayBeOtherKind: !kind };
      const cause = causeToSkip(path);
      if (size === 0 || isMarker(path)) this.#skip(item);
      else if (cause !== undefined) this.#skip(item, cause);
      else await this.#noteDamage(item, () => this.#open(item));
    }
  }

  /** @param head The start of the document, whose byte-order mark outranks `read.legacyEncoding`. */
  async #readJson({ name }: Item, head: Buffer, chunks: Chunks): Promise<void> {
    const { sink, settings } = this.setup;
    const isMarked = settings.legacyEncoding !== '' && findMarkedEncoding(head) !== null;
    const framer = new Framer(sink, isMarked ? { ...settings, legacyEncoding: '' } : settings);
    this.#documents.push(name);
    sink.open({ name });
    for await (const chunk of chunks) {
      framer.push(chunk);
      await sink.pause();
    }
    if (this.file.hasGrown) framer.stop();
    else framer.end();
    this.#outcome.lines = framer.line - 1;
    this.#outcome.isCutShort ||= framer.isCutShort;
    this.#outcome.findings.push(...sink.findings());
  }

  /** Reads the drain's raw CSV. */
  async #readMessages({ name }: Item, chunks: Chunks): Promise<void> {
    const { sink, settings } = this.setup;
    const { readRawCsv } = await import('./raw-csv.js');
    this.#documents.push(name);
    sink.open({ name });
    let count = 0;
    for await (const { value, line } of readRawCsv(chunks)) {
      if (value === null) continue;
      const record = parseMessage(value, settings.legacyEncoding);
      if (record instanceof Fault) sink.reject(record, value.subarray(0, MAX_RECORD_BYTES), line);
      else sink.record(record, line);
      if (++count % MESSAGES_PER_PAUSE === 0) await sink.pause();
    }
    await sink.pause();
    this.#outcome.findings.push(...sink.findings());
  }

  #note(kind: string, { name, size }: Item, cause: string): void {
    this.#outcome.findings.push({ kind, file: name, bytes: size, cause });
  }

  /** Without a cause the file is counted and not named, as befits a marker or an empty one. */
  #skip(item: Item, cause?: string): void {
    this.#outcome.skipped++;
    if (cause !== undefined) this.#note('skipped', item, cause);
  }
}

async function holdInMemory(zip: Item, stream: ByteStream): Promise<Item> {
  const bytes = await stream.peek(MAX_INNER_ZIP_BYTES + 1);
  if (bytes.length > MAX_INNER_ZIP_BYTES) throw new UnreadableError('it is a zip of over 64 MiB that is packed again');
  return { ...zip, size: bytes.length, read: (range) => [bytes.subarray(range?.start, range?.end)] };
}

/** Cuts the findings of an archive to a length that can be stored. Every kind that was found still shows. */
function shorten(findings: Finding[], archive: string): Finding[] {
  if (findings.length <= MAX_FINDINGS) return findings;
  const rest = groupBy(findings.slice(MAX_FINDINGS), ({ kind }) => kind);
  const summaries = [...rest].map(([kind, like]) => ({
    kind,
    file: `${archive}!/…`,
    cause: `${countOf(like.length, 'more file')}; of the first, ${like[0]!.cause}`,
    mayPass: like.find(({ mayPass }) => mayPass)?.mayPass,
  }));
  return [...findings.slice(0, MAX_FINDINGS), ...summaries];
}
