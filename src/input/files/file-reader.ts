import type { Settings } from '../../config/schema.js';
import { codeOf, DataError, JobError } from '../../errors/job-error.js';
import { ArchivedError, type ByteRange } from '../../store/store.js';
import type { InputKind } from '../../tables/table.js';
import { type Allowance, allowanceFor, MAX_LAYERS, tooManyLayers } from '../formats/allowance.js';
import { type Chunks, exhaust, HEAD_BYTES, peek } from '../formats/chunks.js';
import { decode, type Decoded } from '../formats/decode.js';
import { archiveOf } from '../formats/signatures.js';
import { betweenCuts, CUT_LOOKBEHIND } from '../json/cuts.js';
import { causeToSkip, claimOf, isHidden, type NamedForm } from '../names.js';
import { UnreadableError } from '../reject.js';
import type { Census } from '../rows/census.js';
import { holdInMemory, type Member, tarMembers, zipMembers } from './archives.js';
import { type DocumentSink, NOWHERE, readJson, readMessages, readObjects } from './documents.js';
import { type Content, isPlainObjects, sniff } from './sniff.js';
import type { SourceFile } from './source-file.js';
import { Tally } from './tally.js';

/** What is the same for every file that one reader reads. */
export interface ReaderSetup {
  kind: InputKind;
  settings: Settings['read'];
  sink: DocumentSink;
  newCensus: () => Census;
}

/** The stored file, or a file inside it. */
interface Item {
  name: string;
  size: number;
  claim: NamedForm;
  read: () => Chunks;
  /** The names of the archives around it, from the outside in. */
  inside: readonly string[];
}

type Document = Exclude<Content, { form: 'other' }>;

/** Reads one stored file, whatever it is packed in, into a sink. */
export class FileReader {
  readonly tally = new Tally();
  readonly #allowance: Allowance;
  /** What was found unreadable, by name. */
  readonly #damage = new Map<string, UnreadableError>();
  #damageOfTrial: ReadonlyMap<string, UnreadableError> | undefined;

  constructor(
    private readonly file: SourceFile,
    private readonly purpose: ReaderSetup,
  ) {
    this.#allowance = allowanceFor(file.size, purpose.settings.maxExpansionRatio);
  }

  /** Reads the usual song file without the streams that others need. False for any other file. */
  readAtOnce(): boolean {
    const { name, key, bytes, hasGrown } = this.file;
    if (!bytes || hasGrown || claimOf(key) !== 'json' || !isPlainObjects(bytes)) return false;
    const { sink, settings } = this.purpose;
    this.tally.files++;
    sink.open({ name, isPromised: true });
    this.tally.isCutShort = readObjects(bytes, sink, settings);
    this.tally.findings.push(...sink.findings());
    return true;
  }

  /** With a range, reads that piece. A file that cannot be split is read whole as its first piece. */
  async read(range?: ByteRange): Promise<void> {
    const { file } = this;
    const item: Item = { name: file.name, size: file.size, claim: claimOf(file.key), read: file.read, inside: [] };
    let reachesEnd = true;
    try {
      if (range) reachesEnd = await this.#readPiece(item, range);
      else await this.#visit(item);
    } catch (error) {
      const cause = this.#excuseFor(error, item);
      if (cause === undefined) throw error;
      const finding = { kind: 'unreadable', file: item.name, bytes: item.size, cause };
      if (!range?.start) this.tally.findings.push({ ...finding, mayPass: true });
    }
    if (range?.start) this.tally.files = 0; // The first piece counts the file.
    if (file.hasGrown && reachesEnd) {
      this.tally.note('growing', item, 'it is still being written; the next run reads what was added after listing');
    }
  }

  /** Why a file that the store would not hand over may be left out; undefined if it may not. */
  #excuseFor(error: unknown, { claim }: Item): string | undefined {
    const mayBeLeftOut = this.purpose.settings.allowUnreadable || claim === 'none';
    if (!mayBeLeftOut || this.tally.files > 0) return undefined;
    if (error instanceof ArchivedError) return 'it is archived; restore it';
    return error instanceof JobError && codeOf(error.cause) === 'EACCES'
      ? 'permission to read it is denied'
      : undefined;
  }

  /** Resolves to whether this piece is the one that holds the end of the file. */
  async #readPiece(item: Item, range: ByteRange): Promise<boolean> {
    const start = await peek(this.file.read({ start: 0, end: item.claim === 'json' ? HEAD_BYTES : item.size }));
    const content = isPlainObjects(start.head) ? await sniff(start, item.claim, this.purpose.newCensus) : undefined;
    await start.close();
    if (content?.form === 'json') {
      const chunks = this.file.read({ start: Math.max(0, range.start - CUT_LOOKBEHIND), end: item.size });
      await this.#parse(item, { ...content, chunks: betweenCuts(chunks, range) });
      return range.end >= item.size;
    }
    if (range.start === 0) await this.#visit(item);
    return range.start === 0;
  }

  async #visit(item: Item): Promise<void> {
    const { files, findings } = this.tally;
    const findingsBefore = findings.length;
    try {
      await this.#open(item);
    } catch (error) {
      if (!(error instanceof UnreadableError) || item.inside.includes(error.file ?? '')) throw error;
      if (this.file.hasGrown) return;
      if (breaksPromise(error, item.claim) && !this.purpose.settings.allowUnreadable) {
        throw new DataError(
          `Cannot read ${item.name}: ${error.message}. Mend or remove it, or give --allow-unreadable.`,
        );
      }
      this.#damage.set(item.name, Object.assign(error, { file: item.name }));
      const gaveRecords = this.tally.files > files;
      if (!gaveRecords) findings.length = findingsBefore;
      this.tally.note(gaveRecords ? 'cut_off' : 'unreadable', item, error.message);
    }
  }

  async #open(item: Item): Promise<void> {
    if (item.inside.length > MAX_LAYERS) throw tooManyLayers();
    const stream = await decode(item.read(), this.#allowance);
    const archive = archiveOf(stream.head);
    if (archive === 'tar') return this.#readTar(item, stream);
    if (archive === 'zip') return this.#readZip(item, stream);
    const content = await sniff(stream, claimAfter(item.claim, stream.layers), this.purpose.newCensus);
    if (content.form !== 'other') return this.#readDocument(item, content, stream);
    // A zip may start with anything, as one that unpacks itself does.
    if (item.claim === 'zip') return this.#readMembers(item, zipMembers(this.file, this.purpose.kind, this.#allowance));
    this.tally.skip(item, content.cause);
  }

  async #readTar(item: Item, stream: Decoded): Promise<void> {
    const onCutOff = (): void => {
      if (this.file.hasGrown) return;
      this.tally.note('cut_off', item, 'it stops without the blocks that end a tar, so later files may be missing');
    };
    await this.#readMembers(item, tarMembers(stream.chunks, this.purpose.kind, onCutOff));
  }

  async #readZip(item: Item, stream: Decoded): Promise<void> {
    const isStored = item.inside.length === 0 && stream.layers.length === 0;
    if (isStored) await stream.close();
    const zip = isStored ? this.file : await holdInMemory(item.name, stream.chunks);
    await this.#readMembers(item, zipMembers(zip, this.purpose.kind, this.#allowance));
  }

  async #readMembers(archive: Item, members: AsyncIterable<Member>): Promise<void> {
    const inside = [...archive.inside, archive.name];
    for await (const { path, size, claim, read } of members) {
      const name = `${archive.name}!/${path}`;
      const item: Item = { name, size, claim: archive.claim === 'zip' ? claim : 'none', read, inside };
      const cause = causeToSkip(path);
      if (size === 0 || isHidden(path)) this.tally.skip(item);
      else if (cause !== undefined) this.tally.skip(item, cause);
      else await this.#visit(item);
    }
  }

  async #readDocument(item: Item, document: Document, stream: Decoded): Promise<void> {
    const { sink, settings } = this.purpose;
    const isPacked = item.inside.length > 0 || stream.layers.length > 0;
    try {
      if (sink === NOWHERE) await (settings.allowUnreadable ? this.#parse(item, document) : exhaust(document.chunks));
      else {
        if (settings.allowUnreadable || (isPacked && !document.isPromised)) await this.#refuseIfDamaged(item);
        await this.#parse(item, document);
      }
    } catch (error) {
      await stream.close();
      if (error instanceof UnreadableError) error.isPromised ??= document.isPromised;
      throw error;
    }
  }

  /** An unreadable file is left out whole, so a trial read must find it out before any of its records is used. */
  async #refuseIfDamaged({ name, inside }: Item): Promise<void> {
    if (!this.#damageOfTrial) {
      const trial = new FileReader(this.file, { ...this.purpose, sink: NOWHERE });
      await trial.read();
      this.#damageOfTrial = trial.#damage;
    }
    for (const place of [...inside, name]) {
      const damage = this.#damageOfTrial.get(place);
      if (damage) throw damage;
    }
  }

  async #parse({ name }: Item, { form, chunks, isPromised }: Document): Promise<void> {
    const { sink, settings } = this.purpose;
    const isUnfinished = (): boolean => this.file.hasGrown === true;
    const reading = { sink, settings, isUnfinished };
    this.tally.files++;
    sink.open({ name, isPromised });
    if (form === 'json') {
      const { lines, isCutShort } = await readJson(chunks, reading);
      this.tally.lines = lines;
      this.tally.isCutShort ||= isCutShort;
    } else await readMessages(chunks, reading);
    this.tally.findings.push(...sink.findings());
  }
}

/** A name that does not say JSON promises nothing of what is packed in a less usual way than one gzip. */
function claimAfter(claim: NamedForm, layers: readonly string[]): NamedForm {
  const isUsual = layers.every((layer, depth) => layer === 'gzip' && depth === 0);
  return isUsual || claim === 'json' ? claim : 'none';
}

/** Whether the file that cannot be read was marked as input, and so should stop the run. */
function breaksPromise({ isPromised, layers }: UnreadableError, claim: NamedForm): boolean {
  if (isPromised !== undefined) return isPromised;
  return layers ? claimAfter(claim, layers) !== 'none' : claim === 'json' || claim === 'zip';
}
