// A very large lake for a real controller. Its commits, manifests and task files are real, and so is all that concerns
// a few small logs. The old logs, their row files, spills and table files, and the workers that would read them, are
// simulated: listings and indexes are made up as they are asked for, and a task's result follows from its unit.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { checksumOf } from '#src/identity.js';
import { LakeLog } from '#src/ledger/commits/log.js';
import { FORMAT } from '#src/ledger/commits/own-files.js';
import { fileName, stagedKey } from '#src/ledger/commits/staging.js';
import { Ledger } from '#src/ledger/ledger.js';
import { mappingOf, REWRITTEN } from '#src/ledger/row-files/mapping.js';
import { readTaskFile } from '#src/runner/tasks.js';
import { FolderStore } from '#src/store/folder.js';
import { runTask } from '#src/worker.js';
import { runJob } from '../test/support/pipeline.js';
import { DAY_MS } from '../test/support/records.js';
import {
  FILE_BYTES,
  HOUR_MS,
  indexOf,
  isoDateOf,
  isSimulated,
  keyIn,
  nameOf,
  numberOf,
  sectionsOf,
  SimulatedLogs,
  usersIn,
} from './simulated-files.js';

/** The chart's default. */
const MAX_TASKS = 16;
const PIECES_AT_ONCE = 20_000;

/** Parsing gives strings of their own, as a listing does. */
const flat = (value) => JSON.parse(JSON.stringify(value));

function* objects(count, keyOf) {
  for (let number = 0; number < count; number++)
    yield flat({ key: keyOf(number), size: FILE_BYTES, modifiedMs: Date.now() });
}

function tableFile(table, commit, part, { startMs, rows }) {
  const date = new Date(startMs);
  const folder = table === 'users' ? table : `${table}/year=${date.getUTCFullYear()}/month=${date.getUTCMonth() + 1}`;
  const path = `${folder}/${fileName(commit, nameOf(part), table === 'time' ? 1 : 0)}`;
  return { path, rows, bytes: FILE_BYTES, checksum: checksumOf(path) };
}

/** @param playsByDay By the start of each day, in ms. */
function partOfPlays(commit, part, range, playsByDay) {
  const rows = [...playsByDay.values()].reduce((a, b) => a + b, 0);
  const start = Math.max(range.start, Math.min(...playsByDay.keys()));
  const end = Math.min(range.end, Math.max(...playsByDay.keys()) + DAY_MS);
  const countsOf = (plays, dayMs) => ({
    plays,
    matched: plays,
    guests: 0,
    nearRepeats: 0,
    busiest: 9,
    busiestHash: part % 256,
    lastMs: Math.min(end, dayMs + DAY_MS) - 1,
  });
  const key = keyIn('spills', commit, part, 'spill');
  return {
    kind: 'plays',
    range: { start, end },
    files: ['songplays', 'time'].map((table) => tableFile(table, commit, part, { startMs: start, rows })),
    rowsIn: rows,
    matchedBy: { id: 0, correction: 0, title: rows, artist: 0 },
    days: Object.fromEntries([...playsByDay].map(([dayMs, plays]) => [isoDateOf(dayMs), countsOf(plays, dayMs)])),
    spills: [{ key, offset: FILE_BYTES - 900, bytes: 900, checksum: checksumOf(key) }],
  };
}

export class SimulatedLake {
  /** What the simulated workers have made so far. */
  #made = { rowFiles: 0, parts: 0, results: 0, copies: 0 };
  /** The segment whose row file a repair finds damaged, until the tables have given its rows back. */
  #lost;
  /** Results that the controller has not read yet, and the indexes of combiners' spills. */
  #bodies = new Map();
  #mapping;

  constructor(job, size) {
    this.job = job;
    this.isExpired = size.isExpired;
    this.logs = new SimulatedLogs(size);
  }

  /** Makes a small real lake, and adds ten years to its commit. */
  async create() {
    const { job, logs } = this;
    await runJob(job);
    const lake = new FolderStore(job.output);
    const log = new LakeLog(lake);
    const commit = await log.read(1);
    const [like] = await new Ledger(lake, commit.manifests).find(({ kind }) => kind === 'logs');
    for (let first = 0; first < logs.pieces; first += PIECES_AT_ONCE) {
      const pieces = Array.from({ length: Math.min(PIECES_AT_ONCE, logs.pieces - first) }, (_, step) => first + step);
      const segments = pieces.map((piece) => this.#segment(1, piece, like));
      commit.manifests.push(...(await new Ledger(lake, []).with(segments).saved(1)).manifests);
    }
    for (let part = 0; part < logs.parts; part++) {
      const range = logs.rangeOfPart(part);
      const plays = Math.floor(logs.plays / logs.parts) + (part < logs.plays % logs.parts ? 1 : 0);
      commit.parts.push(partOfPlays(1, part, range, new Map([[range.start - (range.start % DAY_MS), plays]])));
    }
    rmSync(join(job.output, log.keyOf(1)));
    await log.append(commit, undefined);
  }

  /** The stores and the runner for the run that makes commit 2. */
  simulate() {
    const [lake, input] = [this.#openLake(), this.#openInput()];
    const stores = { requests: {}, open: async () => lake, openInput: async () => input, reachInputBy() {} };
    const jobs = {};
    const run = async ({ stage, folder, subjects }) => {
      jobs[stage] = (jobs[stage] ?? 0) + 1;
      for (const index of subjects.keys()) {
        const task = await readTaskFile(lake, folder, index);
        const left = task.units.filter((unit) => !this.#simulateUnit(task, unit));
        if (left.length > 0) await runTask(stores, { lake: lake.location, folder, index });
      }
    };
    return { stores, runner: { jobs, run, maxTasks: MAX_TASKS, async adopt() {} } };
  }

  #segment(commit, piece, { parserVersion, mapping }) {
    const { logs } = this;
    const { key, size, version } = logs.inputFile(Math.floor(piece / logs.piecesInFile));
    const range = logs.rangeOfPiece(piece);
    const stored = { rows: logs.playsInPiece, events: logs.playsInPiece };
    const startMs = logs.startMsOf(piece);
    const entry = {
      name: join(this.job.input, key),
      size,
      version,
      spans: commit === 1 ? [{ begin: 1 }] : [],
      isGone: this.isExpired || undefined,
      crc: piece,
      counts: range.start === 0 ? { ...stored, files: 1 } : stored,
      times: { start: startMs, end: startMs + HOUR_MS },
      days: [Math.floor(startMs / DAY_MS)],
      byMonth: { [isoDateOf(startMs).slice(0, 7)]: stored },
    };
    const rowFiles = [{ key: keyIn('rows', commit, piece, 'rows'), ...logs.indexOfPiece(piece).extent }];
    const id = checksumOf(`${commit} ${piece}`).slice(0, 16);
    return { id, kind: 'logs', parserVersion, piece: { ...range, linesBefore: 0 }, mapping, files: [entry], rowFiles };
  }

  /** Stores the result of a unit that concerns simulated files, and tells whether it was one. */
  #simulateUnit(task, { unit, resultKey }) {
    const result = this.#resultOf(task, unit);
    if (!result) return false;
    this.#bodies.set(resultKey, Buffer.from(JSON.stringify({ format: FORMAT, result, requests: {} })));
    this.#made.results++;
    return true;
  }

  #resultOf(task, unit) {
    if (task.stage === 'map' && isSimulated(unit.files[0].key)) return this.#map(task, unit);
    if (task.stage === 'remap' && isSimulated(unit[0].segment.files[0].name)) return this.#remap(task, unit);
    if (task.stage === 'copy' && isSimulated(unit.from)) return this.#copy();
    if (task.stage === 'import' && [...unit.files, ...unit.known].some(({ path, key }) => isSimulated(path ?? key)))
      return this.#import(task);
    if (!unit.sections?.some(({ key }) => isSimulated(key))) return undefined;
    if (task.stage === 'combine') return { spills: [this.#spillOfUsers(unit.range)] };
    return { part: unit.kind === 'plays' ? this.#reducePlays(unit) : this.#reduceUsers(unit), droppedRows: 0 };
  }

  #mappingOf({ schema, settings }) {
    return (this.#mapping ??= mappingOf(schema, 'logs', settings.read));
  }

  #map(task, { files, range, parserVersion }) {
    const mapping = this.#mappingOf(task);
    const segment = this.#segment(2, this.logs.pieceAt(files[0].key, range), {
      parserVersion,
      mapping,
    });
    this.#made.rowFiles++;
    const profile = { keys: [], hasMoreKeys: false, paths: [] };
    return { runId: task.staging.runId, segment, lines: this.logs.playsInPiece, profile };
  }

  #copy() {
    this.#made.copies++;
    return {};
  }

  /** Nothing can be saved of a damaged row file. */
  #salvage({ segment }) {
    this.#lost = segment;
    const files = segment.files.map((entry) => ({ ...entry, counts: {}, days: undefined, byMonth: undefined }));
    return { segments: [{ ...segment, id: 'salvaged', files, rowFiles: [] }], paths: [] };
  }

  /** The first table file has the rows that are lost. */
  #import(task) {
    const lost = this.#lost;
    this.#lost = undefined;
    if (!lost) return { segment: { files: [] }, damaged: [] };
    this.#made.rowFiles++;
    const segment = this.#segment(2, 0, { parserVersion: REWRITTEN, mapping: this.#mappingOf(task) });
    return { segment: { ...segment, files: lost.files }, damaged: [] };
  }

  #remap(task, unit) {
    if (unit[0].mayBeDamaged) return this.#salvage(unit[0]);
    const mapping = this.#mappingOf(task);
    const remap = ({ segment: { files, rowFiles } }) => ({
      ...this.#segment(2, numberOf(rowFiles[0].key), { parserVersion: REWRITTEN, mapping }),
      files,
    });
    this.#made.rowFiles += unit.length;
    return { segments: unit.map(remap), paths: [] };
  }

  #reducePlays({ sections, range }) {
    const playsByDay = new Map();
    for (const section of sections) {
      const { dayMs, plays } = this.logs.playsIn(section, range);
      if (plays > 0) playsByDay.set(dayMs, (playsByDay.get(dayMs) ?? 0) + plays);
    }
    return partOfPlays(2, this.#made.parts++, range, playsByDay);
  }

  #reduceUsers({ kind, range }) {
    const { start, end } = usersIn(range);
    const files = [tableFile('users', 2, this.#made.parts++, { rows: end - start })];
    return { kind, range, files, rowsIn: end - start, spills: [this.#spillOfUsers(range)] };
  }

  #spillOfUsers(range) {
    const ids = usersIn(range);
    const { body, extent } = indexOf(sectionsOf('users', ids.end - ids.start, ids));
    const key = keyIn('spills', 2, this.#made.results, 'users.spill');
    this.#bodies.set(key, body);
    return { key, ...extent };
  }

  /** The simulated objects below a folder of the lake. */
  *#listed(folder) {
    const { logs } = this;
    const made = this.#made;
    if (folder === 'songplays' || folder === 'time')
      yield* objects(logs.parts, (part) => tableFile(folder, 1, part, { startMs: logs.rangeOfPart(part).start }).path);
    if (folder === '_sparkify/rows') yield* objects(logs.pieces, (piece) => keyIn('rows', 1, piece, 'rows'));
    if (folder.startsWith('_sparkify/rows')) {
      yield* objects(made.rowFiles, (piece) => keyIn('rows', 2, piece, 'rows'));
      yield* objects(made.copies, (piece) => keyIn('rows', 2, piece, 'copy.rows'));
    }
    if (folder === '_sparkify/spills') yield* objects(logs.parts, (part) => keyIn('spills', 1, part, 'spill'));
    if (folder.startsWith('_sparkify/spills')) {
      yield* objects(made.parts, (part) => keyIn('spills', 2, part, 'spill'));
      yield* objects(made.results, (result) => keyIn('spills', 2, result, 'json'));
    }
    const runId = /^_sparkify\/staging\/\d+-(.+)\/files$/.exec(folder)?.[1];
    for (const index of runId ? [0, 1] : [])
      yield* objects(made.parts, (part) => stagedKey({ number: 2, runId }, { path: fileName(2, nameOf(part), index) }));
  }

  #openLake() {
    const real = new FolderStore(this.job.output);
    const isReal = (key) => !isSimulated(key);
    const listed = (folder) => this.#listed(folder);
    const take = (key) => {
      const body = this.#bodies.get(key);
      this.#bodies.delete(key);
      return body;
    };
    return Object.assign(new FolderStore(this.job.output), {
      // As on S3, workers then publish the files.
      hasFreeMoves: false,
      async *list(folder) {
        yield* real.list(folder);
        yield* listed(folder);
      },
      get: async (key, range) =>
        take(key) ?? (isReal(key) ? real.get(key, range) : this.logs.indexOfPiece(numberOf(key)).body),
      stat: async (key) => (this.#bodies.has(key) ? { key } : real.stat(key)),
      flush: (keys) => real.flush(keys.filter(isReal)),
      flushNames: (keys) => real.flushNames(keys.filter(isReal)),
      move: (moves) => real.move(moves.filter(({ from, to }) => isReal(from) && isReal(to))),
      remove: (keys) => real.remove(keys.filter(isReal)),
    });
  }

  #openInput() {
    const { logs, isExpired } = this;
    const real = new FolderStore(this.job.input);
    return Object.assign(new FolderStore(this.job.input), {
      async *list(folder) {
        yield* real.list(folder);
        if (folder !== 'log_data' || isExpired) return;
        for (let file = 0; file < logs.files; file++) yield flat({ ...logs.inputFile(file), modifiedMs: 0 });
      },
    });
  }
}
