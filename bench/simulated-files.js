// The files of ten years of logs, of which none exists. Each follows from its number, so nothing has to be remembered.
import { gzipSync } from 'node:zlib';
import { numbered } from '#src/ledger/commits/own-files.js';
import { loadSettings } from '#src/config/load.js';
import { checksumOf } from '#src/identity.js';
import { streamOf } from '#src/ledger/row-files/streams.js';
import { buildersOf } from '#src/tables/builders.js';
import { schemaOf } from '#src/tables/schema.js';
import { DAY_MS } from '../test/support/records.js';

export const HOUR_MS = DAY_MS / 24;
const HOURS = 3650 * 24;
const START_MS = Date.UTC(2005, 0, 1);
const BYTES_PER_PLAY = 550;
const USERS = { inAll: 2_000_000, inPiece: 20_000 };
const ROWS_PER_SAMPLE = 1024;
const SECTION_BYTES = 500_000;
const SECTION_CHECKSUM = checksumOf('No section is read.');
const STREAMS = buildersOf(schemaOf({ songPartitions: 'year' })).map(streamOf);
export const FILE_BYTES = 8_000_000;

/** The name of every simulated file has this mark, and then the file's number. */
const MARK = 'feedface';
export const nameOf = (number) => MARK + number.toString(16).padStart(8, '0');
export const isSimulated = (key) => key.includes(MARK);
export const numberOf = (key) => parseInt(key.substr(key.indexOf(MARK) + MARK.length, 8), 16);
export const keyIn = (area, commit, number, ending) =>
  `_sparkify/${area}/${numbered(commit)}/${nameOf(number)}.${ending}`;
export const isoDateOf = (ms) => new Date(ms).toISOString().slice(0, 10);

/** Sections that share `rows` and a range of keys evenly, as a mapper cuts them. */
export function sectionsOf(stream, rows, { start, end }) {
  const { sectionRows } = STREAMS.find(({ name }) => name === stream);
  const keyOf = (row) => Math.floor(start + ((end - start) * row) / rows);
  return Array.from({ length: Math.ceil(rows / sectionRows) }, (_, index) => {
    const first = index * sectionRows;
    const count = Math.min(sectionRows, rows - first);
    const steps = Math.ceil(count / ROWS_PER_SAMPLE);
    const samples = Array.from({ length: steps }, (_, step) => keyOf(first + ((step + 0.5) * count) / steps));
    return { stream, rows: count, weight: count, min: keyOf(first), max: keyOf(first + count - 1), samples };
  });
}

/** The index that ends a file with these sections. Every file has the same size, which its listing then gives. */
export function indexOf(sections) {
  const placed = sections.map((section, index) =>
    Object.assign({ offset: index * SECTION_BYTES, bytes: SECTION_BYTES, checksum: SECTION_CHECKSUM }, section),
  );
  const body = gzipSync(JSON.stringify(placed), { level: 1 });
  return {
    sections,
    body,
    extent: { offset: FILE_BYTES - body.length, bytes: body.length, checksum: checksumOf(body) },
  };
}

export const usersIn = ({ start, end }) => ({
  start: Math.max(0, Math.ceil(start)),
  end: Math.min(USERS.inAll, Math.ceil(end)),
});

/** Logs of one size, each of one hour. A piece is what one mapper reads, and gives one row file. */
export class SimulatedLogs {
  #indexes = new Map();

  constructor({ bytes, files }) {
    const { tuning, plan } = loadSettings();
    this.files = files;
    this.fileBytes = Math.floor(bytes / files);
    this.piecesInFile = Math.ceil(this.fileBytes / tuning.sliceBytes);
    this.pieces = files * this.piecesInFile;
    this.playsInPiece = Math.round(this.fileBytes / this.piecesInFile / BYTES_PER_PLAY);
    this.plays = this.pieces * this.playsInPiece;
    this.partsInDay = Math.ceil(this.plays / (HOURS / 24) / plan.partitionRows);
    this.parts = this.partsInDay * (HOURS / 24);
  }

  inputFile(file) {
    return {
      key: `log_data/archive/events-${nameOf(file)}.json`,
      size: this.fileBytes,
      version: `"${checksumOf(`${file}`)}"`,
    };
  }

  rangeOfPiece(piece) {
    const edge = (place) => Math.floor((this.fileBytes * place) / this.piecesInFile);
    return { start: edge(piece % this.piecesInFile), end: edge((piece % this.piecesInFile) + 1) };
  }

  pieceAt(key, { start }) {
    return numberOf(key) * this.piecesInFile + Math.round((start / this.fileBytes) * this.piecesInFile);
  }

  startMsOf(piece) {
    return START_MS + Math.floor((Math.floor(piece / this.piecesInFile) * HOURS) / this.files) * HOUR_MS;
  }

  rangeOfPart(part) {
    const edge = (index) => START_MS + Math.floor((index * DAY_MS) / this.partsInDay);
    return { start: edge(part), end: edge(part + 1) };
  }

  /** The pieces of one hour have the same index, and are mostly asked for one after another. */
  indexOfPiece(piece) {
    const start = this.startMsOf(piece);
    if (!this.#indexes.has(start)) {
      if (this.#indexes.size === 1000) this.#indexes.clear();
      const times = { start, end: start + HOUR_MS };
      const sections = [
        ...sectionsOf('plays', this.playsInPiece, times),
        ...sectionsOf('users', USERS.inPiece, { start: 0, end: USERS.inAll }),
      ];
      this.#indexes.set(start, indexOf(sections));
    }
    return this.#indexes.get(start);
  }

  /** The day of a section of plays, and how many of them lie in a range. Over all ranges they add up exactly. */
  playsIn({ key, offset }, range) {
    const { min, max, rows } = this.indexOfPiece(numberOf(key)).sections[offset / SECTION_BYTES];
    const before = (ms) => Math.floor(rows * Math.min(1, Math.max(0, (ms - min) / (max - min))));
    return { dayMs: min - (min % DAY_MS), plays: before(range.end) - before(range.start) };
  }
}
