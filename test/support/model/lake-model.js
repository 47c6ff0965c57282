// What a lake should hold, and which runs it should refuse. It shares no code with the product, and never reads a lake.
//
// A file is `{ id, path, day, records, fault }`. Each writing has a new id, and files of one day are related.
// A version is a file that the lake has read. Its state is pending, counted, superseded, setAside or forgotten.
import { isDeepStrictEqual } from 'node:util';
import { naiveLake } from '../naive.js';
import { SONGS } from './logs.js';

const ACTIVE = ['pending', 'counted', 'setAside'];

function endUndo({ commits, versions }) {
  commits.clear();
  for (const version of versions) if (version.state === 'forgotten') version.state = 'superseded';
}

export class LakeModel {
  /** The files of the input, by path. */
  input = new Map();
  /** All that a backup of the lake would have. */
  lake = {
    versions: [],
    settings: { fields: {}, excluded: [], omitted: [], keepsOverwritten: false },
    /** The ids of the erased users, and of those among them whose plays stay. */
    erased: [],
    anonymized: [],
    /** By name: the fields of the tagged commit, and the records that its tables showed. */
    tags: new Map(),
    /** The commits that a rollback can go to, by number: their settings, and the records of each counted version. */
    commits: new Map(),
    newestCommit: 0,
    /** Some rows may have been taken from the tables, and so have only the fields that those show. */
    hasPartialRows: false,
  };
  /** An earlier `lake`. */
  backup;
  /** How far the right time is ahead of this process's clock. */
  daysPassed = 0;
  #lastId = 0;
  #lastDay = -1;

  nextDay() {
    return ++this.#lastDay;
  }

  write(file) {
    this.input.set(file.path, { ...file, id: ++this.#lastId });
  }

  versionsIn(...states) {
    return this.lake.versions.filter(({ state }) => states.includes(state));
  }

  isGone({ path, id }) {
    return this.input.get(path)?.id !== id;
  }

  /** Whether it has no fault, and the present settings reject none of its records. */
  isSound({ fault, records }, { fields } = this.lake.settings) {
    return !fault && records.every((record) => 'ts' in record || fields.ts in record);
  }

  /** The checks that would refuse a run with no flags. */
  get obstacles() {
    return this.#draft({}).failed;
  }

  /**
   * A run. Returns the checks that refuse it.
   *
   * @param night `settings` are those that it changes, `accept` and `readmit` are as the flags, and `fails` are checks
   *   that fail for a reason outside the model.
   */
  run(night) {
    const { accept = [], fails = [] } = night;
    this.lake.versions.push(...this.#unread());
    const { failed, ...draft } = this.#draft(night);
    const refusing = [...failed, ...fails].filter((check) => !accept.includes(check));
    if (refusing.length === 0) Object.assign(this.lake, draft);
    return refusing;
  }

  noteCommit(number) {
    const { commits, settings } = this.lake;
    const counted = new Map(this.versionsIn('counted').map(({ id, records }) => [id, records]));
    commits.set(number, { settings, counted });
    this.lake.newestCommit = number;
  }

  forget(path) {
    for (const version of this.versionsIn(...ACTIVE).filter((version) => version.path === path)) {
      version.forgotten = { from: version.state, after: this.lake.newestCommit };
      version.state = 'forgotten';
    }
  }

  /** @param path Limits it to one file, and leaves the settings as they are. */
  rollBack(to, path) {
    const { counted, settings } = this.lake.commits.get(to);
    for (const version of this.lake.versions.filter((version) => !path || version.path === path)) {
      const { id, state, forgotten } = version;
      if (counted.has(id)) Object.assign(version, { state: 'counted', records: counted.get(id) });
      else if (state === 'counted') version.state = 'setAside';
      else if (state === 'forgotten' && forgotten.from !== 'counted' && forgotten.after >= to)
        version.state = forgotten.from;
    }
    if (!path) this.lake.settings = { ...this.lake.settings, fields: settings.fields, excluded: settings.excluded };
  }

  /** After the days of undo, only a rollback has kept what it took out. */
  passDays(days) {
    this.daysPassed += days;
    endUndo(this.lake);
    if (this.backup) endUndo(this.backup);
  }

  /** Any stored row may now have come from the tables, which know neither its file nor its history. */
  loseHistory() {
    for (const version of this.lake.versions) version.isNameless = true;
    endUndo(this.lake);
    this.lake.hasPartialRows = true;
  }

  /** @param number Of a commit that a rollback can go to. By default, the present state. */
  tag(name, number) {
    const { settings, counted } = this.lake.commits.get(number) ?? this.lake;
    this.lake.tags.set(name, { fields: settings.fields, records: this.#shownRecords(settings, counted) });
  }

  tables({ events = false, hasExpired = false } = {}) {
    const { settings } = this.lake;
    return this.#tablesOf({ fields: settings.fields, records: hasExpired ? [] : this.#shownRecords(settings) }, events);
  }

  tablesOfTag(name) {
    return this.#tablesOf(this.lake.tags.get(name), false);
  }

  /** @param counted The records of each version that counts, by its id. By default, those of now. */
  #shownRecords(
    { fields, excluded },
    counted = new Map(this.versionsIn('counted').map(({ id, records }) => [id, records])),
  ) {
    const isShown = (record) => {
      const user = String(record[fields.userId ?? 'userId']);
      const hasTime = typeof (record[fields.ts] ?? record.ts) === 'number';
      return hasTime && ![...this.lake.erased, ...excluded].includes(user);
    };
    const readable = this.lake.versions.filter(({ id, fault }) => counted.has(id) && fault !== 'unreadable');
    return this.#scrubbed(readable.flatMap(({ id }) => counted.get(id))).filter(isShown);
  }

  #scrubbed(records) {
    const { settings, erased, anonymized } = this.lake;
    return records.flatMap((record) => {
      const { ts, page, level, song, artist, length, userId } = record;
      if (anonymized.includes(userId) && page === 'NextSong') return { ts, page, level, song, artist, length };
      if (erased.includes(userId)) return [];
      return Object.fromEntries(Object.entries(record).filter(([key]) => !settings.omitted.includes(key)));
    });
  }

  #tablesOf({ fields, records }, events) {
    const pairs = Object.entries(fields).map((pair) => pair.join('='));
    return naiveLake(SONGS, this.#scrubbed(records), { events, fields: pairs });
  }

  #unread() {
    const known = this.versionsIn(...ACTIVE).map(({ id }) => id);
    const files = [...this.input.values()].filter(({ id }) => !known.includes(id));
    return files.map((file) => ({ ...file, state: 'pending' }));
  }

  /** The lake as a run would leave it, and the checks that it fails. */
  #draft({ settings: changes, readmit }) {
    const settings = { ...this.lake.settings, ...changes };
    const versions = [...this.lake.versions, ...this.#unread()].map((version) => ({ ...version }));
    if (readmit) versions.findLast(({ path }) => path === readmit).state = 'pending';
    const failed = new Set();
    const pending = versions.filter(({ state }) => state === 'pending');
    for (const next of pending) {
      // Removing a damaged file is one way to decide on it.
      const isSettled = next.fault === 'unreadable' && this.isGone(next);
      if (!this.isSound(next, settings) && !isSettled) failed.add(next.fault ?? 'rejects');
      const latest = pending.findLast(({ path }) => path === next.path);
      const counted = versions.filter(({ state }) => state === 'counted');
      for (const old of counted.filter(({ path, isRotated }) => path === next.path && !isRotated)) {
        if (settings.keepsOverwritten) old.isRotated = true;
        else this.#supersede(old, latest, counted);
        if (!settings.keepsOverwritten && old.day !== next.day) failed.add('overwritten');
      }
      next.state = 'counted';
    }
    return { versions, settings, failed: [...failed] };
  }

  /** The records that the latest version lacks also leave the copies that are kept under other names. */
  #supersede(old, latest, counted) {
    old.state = 'superseded';
    const isIn = ({ records }, record) => records.some((other) => isDeepStrictEqual(record, other));
    for (const kept of counted.filter((version) => version !== old && this.isGone(version)))
      kept.records = kept.records.filter((record) => !isIn(old, record) || isIn(latest, record));
  }
}
