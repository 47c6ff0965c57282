import type { Settings } from '../../config/schema.js';
import { codeOf, JobError } from '../../errors.js';
import { ArchivedError, type ByteRange, readWhole } from '../../store/store.js';
import type { InputKind } from '../../tables/table.js';
import { type Allowance, allowanceFor, MAX_LAYERS, tooManyLayers } from '../formats/allowance.js';
import { type Chunks, exhaust, peek } from '../formats/chunks.js';
import { decode } from '../formats/decode.js';
import { archiveOf } from '../formats/signatures.js';
import type { ArchiveEntry } from '../formats/tar.js';
import { betweenCuts, CUT_LOOKBEHIND } from '../json/cuts.js';
import { Framer } from '../json/framer.js';
import { causeToSkip, isJsonName, isMarker } from '../names.js';
import { UnreadableError, WithheldError } from '../reject.js';
import type { Census } from '../records/census.js';
import { endsLikeZip, findKindInPath, holdInMemory, type Seekable } from './archives.js';
import { type DocumentSetup, type DocumentSink, readJson, readMessages } from './documents.js';
import { type Content, FIRST_SAMPLE_BYTES, isPlainObjects, mayBeManifest, sniff, startsLikeJson } from './sniff.js';
import type { SourceFile } from './source-file.js';
import { type Named, Tally } from './tally.js';

/** What is the same for every file that one reader reads. */
export interface ReaderSetup {
  kind: InputKind;
  settings: Settings['read'];
  sink: DocumentSink;
  newCensus: () => Census;
}

/** The stored file, or a file inside it. */
interface Item extends Named {
  read: () => Chunks;
  /** How many archives it lies in. */
  depth: number;
  mayBeOtherKind?: boolean;
}

/**
 * Reads one stored file, whatever it is packed in, into a sink. A checksum comes after the bytes that it covers, so
 * records are handed over on trust, and the tally names the documents that turn out to be damaged.
 */
export class FileReader {
  readonly tally = new Tally();
  readonly #allowance: Allowance;
  readonly #stored: Item & Seekable;

  constructor(
    private readonly file: SourceFile,
    private readonly setup: ReaderSetup,
  ) {
    this.#allowance = allowanceFor(file.size, setup.settings.maxExpansionRatio);
    this.#stored = { name: file.name, size: file.size, depth: 0, read: (range?: ByteRange) => readStored(file, range) };
  }

  /** Reads the usual song file without the streams that others need. False for any other file. */
  readAtOnce(): boolean {
    const { name, bytes, hasGrown } = this.file;
    if (!bytes || hasGrown || !isPlainObjects(bytes) || mayBeManifest(bytes)) return false;
    const { sink, settings } = this.setup;
    this.tally.files++;
    sink.open({ name });
    const framer = new Framer(sink, settings);
    framer.push(bytes);
    framer.end();
    this.tally.isCutShort = framer.isCutShort;
    this.tally.findings.push(...sink.findings());
    return true;
  }

  /** With a range, reads that piece. A file that cannot be split is read whole as its first piece. */
  async read(range?: ByteRange): Promise<void> {
    const item = this.#stored;
    const isFirst = !range?.start;
    let reachesEnd = isFirst;
    await this.#noteDamage(item, async () => {
      if (range && (await this.#canSplit())) {
        reachesEnd = range.end >= item.size;
        const chunks = item.read({ start: Math.max(0, range.start - CUT_LOOKBEHIND), end: item.size });
        await this.#parse(item, { form: 'json', chunks: betweenCuts(chunks, range) });
      } else if (isFirst) await this.#open(item);
    });
    if (!isFirst) this.tally.files = 0; // The first piece counts the file.
    if (this.file.hasGrown && reachesEnd) {
      this.tally.note('growing', item, 'it is still being written; the next run reads what was added after listing');
    }
  }

  async #canSplit(): Promise<boolean> {
    const start = await readWhole(this.#stored.read({ start: 0, end: FIRST_SAMPLE_BYTES }));
    return isPlainObjects(start) && (await sniff(await peek([start]), this.setup.newCensus)).form === 'json';
  }

  /** If the reading breaks, one finding takes the place of all that came of the item and of the files in it. */
  async #noteDamage({ name, size }: Item, read: () => Promise<void>): Promise<void> {
    const takeBack = this.tally.checkpoint();
    try {
      await read();
    } catch (error) {
      if (!(error instanceof UnreadableError)) throw error;
      if (this.file.hasGrown) return;
      takeBack();
      const finding = { kind: 'unreadable', file: name, bytes: size, cause: error.message };
      this.tally.findings.push(error instanceof WithheldError ? { ...finding, mayPass: true } : finding);
    }
  }

  async #open(item: Item): Promise<void> {
    if (item.depth > MAX_LAYERS) throw tooManyLayers();
    const stream = await decode(item.read(), this.#allowance);
    const isPacked = item.depth > 0 || stream.isCompressed;
    const archive = archiveOf(stream.head);
    if (archive === 'tar') return this.#readTar(item, stream.chunks);
    if (archive === 'zip') {
      if (!isPacked) await stream.close();
      return this.#readZip(item, isPacked ? await holdInMemory(stream.chunks) : this.#stored);
    }
    const content = await sniff(stream, this.setup.newCensus, item.mayBeOtherKind);
    if (content.form !== 'other') return this.#parse(item, content);
    // Damage can make a log look like anything, and only the checksum at the end tells.
    await (isPacked ? exhaust(content.chunks) : content.close());
    if (!isPacked && (await endsLikeZip(this.#stored))) return this.#readZip(item, this.#stored);
    // What stands in the place of a log, such as an error page, is not passed over as a README is.
    if (content.cause && isJsonName(item.name) && !startsLikeJson(stream.head))
      throw new UnreadableError(content.cause);
    this.tally.skip(item, content.cause);
  }

  async #readTar(item: Item, chunks: Chunks): Promise<void> {
    const onCutOff = (): void => {
      if (this.file.hasGrown) return;
      this.tally.note('cut_off', item, 'it stops without the blocks that end a tar, so later files may be missing');
    };
    const { tarEntries } = await import('../formats/tar.js');
    await this.#readMembers(item, tarEntries(chunks, onCutOff));
  }

  async #readZip(item: Item, { size, read }: Seekable): Promise<void> {
    const { zipEntries } = await import('../formats/zip.js');
    await this.#readMembers(item, zipEntries(size, read, this.#allowance));
  }

  /** Reads the files of an archive, but for those in the other kind's folder. */
  async #readMembers(archive: Item, members: AsyncIterable<ArchiveEntry>): Promise<void> {
    for await (const { path, size, read } of members) {
      const kind = findKindInPath(path);
      if (path.endsWith('/') || (kind && kind !== this.setup.kind)) continue;
      const name = `${archive.name}!/${path}`;
      const item: Item = { name, size, read, depth: archive.depth + 1, mayBeOtherKind: !kind };
      const cause = causeToSkip(path);
      if (size === 0 || isMarker(path)) this.tally.skip(item);
      else if (cause !== undefined) this.tally.skip(item, cause);
      else await this.#noteDamage(item, () => this.#open(item));
    }
  }

  async #parse({ name }: Item, { form, chunks }: Pick<Content, 'form' | 'chunks'>): Promise<void> {
    const { sink, settings } = this.setup;
    const isUnfinished = (): boolean => this.file.hasGrown === true;
    const reading = { sink: this.#noteUse(name), settings, isUnfinished };
    this.tally.files++;
    sink.open({ name });
    if (form === 'json') {
      const { lines, isCutShort } = await readJson(chunks, reading);
      this.tally.lines = lines;
      this.tally.isCutShort ||= isCutShort;
    } else await readMessages(chunks, reading);
    this.tally.findings.push(...sink.findings());
  }

  /** The sink, with a note in the tally once this document has handed it something. */
  #noteUse(name: string): DocumentSetup['sink'] {
    const { sink } = this.setup;
    let isUsed = false;
    const use = (): DocumentSink => {
      if (!isUsed) this.tally.used.push(name);
      isUsed = true;
      return sink;
    };
    return {
      record: (record, line, lists) => use().record(record, line, lists),
      nextSurroundings: () => sink.nextSurroundings?.() ?? {},
      reject: (fault, text, line) => use().reject(fault, text, line),
      pause: () => sink.pause(),
    };
  }
}

/** Tells a file that the store withholds from a failure of the store, which ends the run. */
async function* readStored(file: SourceFile, range?: ByteRange): AsyncIterable<Buffer> {
  try {
    yield* file.read(range);
  } catch (error) {
    if (error instanceof ArchivedError) throw new WithheldError('it is archived; restore it');
    const isDenied = error instanceof JobError && codeOf(error.cause) === 'EACCES';
    throw isDenied ? new WithheldError('permission to read it is denied') : error;
  }
}
