// All that can happen to a lake. An operation lists the `choices` that the model's state allows, and can run if there is
// one. `run` resolves to whether it had its effect on the real lake. `weight` makes it more frequent.
import assert from 'node:assert/strict';
import { existsSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { daysLater } from '../clock.js';
import { copyOf, filesIn, flipBit, restore, tempFolder } from '../files.js';
import { runJob } from '../pipeline.js';
import {
  ANONYMIZED_USER,
  CORRECTIONS,
  misnamed,
  OTHER_TIME_KEY,
  PRIVATE_FIELDS,
  throughFloats,
  tracesOfUser,
  USERS,
} from './logs.js';
import { FIRST_LOG } from './scene.js';

/** With more, a log could have too few records left to fail its check. */
const MOST_ERASED = 2;
/** Each is read after every step. */
const MOST_TAGS = 2;
const YEAR_DAYS = 365;
const PAUSE_DAYS = 9;

const onlyIf = (condition, choices = [true]) => (condition ? choices : []);
const pairs = (some, others) => some.flatMap((one) => others.map((other) => [one, other]));
const pathsIn = (versions) => [...new Set(versions.map(({ path }) => path))];

const isCalm = (model) => model.obstacles.length === 0;
const hasWrongField = ({ lake }) => 'userId' in lake.settings.fields;
const isNamed = ({ lake }, path) =>
  path !== FIRST_LOG && lake.versions.every((version) => version.path !== path || !version.isNameless);

/** Whether the tables show every play that is stored, so that a repair can take them all from there. */
const showsAllPlays = (model) =>
  !hasWrongField(model) &&
  model.lake.settings.excluded.length === 0 &&
  model.versionsIn('counted').every((version) => version.fault || model.isSound(version));

/** Rows that a repair takes from the tables belong to no file, so a pending version could not take their place. */
const awaitsReplacement = (model) =>
  model
    .versionsIn('pending')
    .some((next) => model.versionsIn('counted').some(({ path, day }) => path === next.path || day === next.day));

/** A lake that has lost its own files would ask again about a faulty log, or about two logs of one day. */
function hasUnusualFiles(model) {
  const days = model
    .versionsIn('pending', 'counted')
    .filter(({ records }) => records.length > 0)
    .map(({ day }) => day);
  return new Set(days).size < days.length || [...model.input.values()].some(({ fault }) => fault);
}

/** The paths of the logs that may be written again. */
const rewritable = (model) =>
  pathsIn([...model.input.values()].filter((file) => model.isSound(file, { fields: {} }) && isNamed(model, file.path)));

const forgettable = (model) =>
  pathsIn(
    model
      .versionsIn('pending', 'counted', 'setAside')
      .filter(({ path, records, fault }) => !model.input.has(path) && records.length > 0 && fault !== 'unreadable'),
  ).filter((path) => isNamed(model, path));

/** The files that differ between a commit and now. */
function changedSince(model, commit) {
  const { counted } = model.lake.commits.get(commit);
  const differs = ({ id, state, records, fault }) =>
    records.length > 0 && fault !== 'unreadable' && counted.has(id) !== (state === 'counted');
  return pathsIn(model.lake.versions.filter(differs));
}

/** The latest commits that differ from the present one. */
function rollbackTargets(model) {
  const { commits, settings } = model.lake;
  const differs = (number) =>
    changedSince(model, number).length > 0 || !isDeepStrictEqual(commits.get(number).settings, settings);
  return [...commits.keys()].filter(differs).slice(-4);
}

const runChangesTables = (scene, night) => scene.changesTables(() => scene.run(night));

/** The night on which one of our fields gets another key, or its own again. */
function withField({ lake }, field, key) {
  const fields = { ...lake.settings.fields, [field]: key };
  if (!key) delete fields[field];
  return { flags: key ? { 'read.fields': `${field}=${key}` } : { unset: `field=${field}` }, settings: { fields } };
}

function correct(scene, path, what) {
  const file = scene.model.input.get(path);
  scene.write({ ...file, records: CORRECTIONS[what](file.records) });
  return runChangesTables(scene);
}

const moveAndCorrect = (rename) => ({
  choices: (model) =>
    pairs(
      rewritable(model).filter((path) => path.endsWith('.json')),
      Object.keys(CORRECTIONS),
    ),
  async run(scene, [path, what]) {
    const file = scene.model.input.get(path);
    scene.remove(path);
    scene.write({ ...file, path: rename(path) });
    await scene.run();
    return correct(scene, rename(path), what);
  },
});

/** A night that a check refuses. Its log may then expire. */
const refusedNight = (check, writeLog, isPossible = () => true) => ({
  choices: (model) => onlyIf(isCalm(model) && isPossible(model), ['stays', 'expires']),
  async run(scene, fate) {
    const path = writeLog(scene);
    const refusing = await scene.run();
    if (fate === 'expires') scene.remove(path);
    return refusing.includes(check);
  },
});

/** A flag gets a sound log refused. The log expires, and the next run has no such flag. */
const refusedByFlag = (check, makeFlags) => ({
  choices: (model) => onlyIf(isCalm(model)),
  async run(scene) {
    const path = scene.writeNewLog();
    await scene.run({ flags: makeFlags(scene), fails: [check] });
    scene.remove(path);
    return runChangesTables(scene);
  },
});

const overwrite = (decide) => ({
  choices: (model) => onlyIf(isCalm(model), rewritable(model)),
  async run(scene, path) {
    scene.writeNewLog({ path });
    const refusing = await scene.run();
    return refusing.includes('overwritten') && decide(scene);
  },
});

const wrongClock = (days) => ({
  choices: () => [days],
  run(scene) {
    scene.writeNewLog();
    return daysLater(days, () => runChangesTables(scene));
  },
});

/** No repair can tell which ids were lost, so runs are refused until they are given again. */
async function eraseAgain({ lake, model, nights, firstFlags }) {
  await assert.rejects(runJob({ output: lake, input: firstFlags.input }), /lost_erasures|lost_settings/);
  const { erased, anonymized } = model.lake;
  for (const id of erased) await nights.erase([Number(id)], { isDeferred: true, anonymize: anonymized.includes(id) });
}

/** The files that are not empty. Their names have random parts, which must not decide what a seed does. */
function filesInOrder(lake) {
  const size = (name) => statSync(join(lake, name)).size;
  const stem = (name) => name.replaceAll(/\b[0-9a-f]{16}\b/g, '');
  const files = filesIn(lake).filter((name) => size(name) > 0);
  return files.sort((a, b) => stem(a).localeCompare(stem(b)) || size(a) - size(b));
}

/** No commit names these, so `verify` does not know them. */
const isRestCatalogFile = (name) => /\/metadata\/(rest-catalog\.text|\.?\d+-[^/]+\.metadata\.json)/.test(name);

/** Flips a bit in one of some files, or deletes it. `verify` must find that, unless the file is of no more use. */
const damage = (isMeant, { losesHistory = false } = {}) => ({
  choices: (model) => onlyIf(!losesHistory || (showsAllPlays(model) && !awaitsReplacement(model)), ['flip', 'delete']),
  async run(scene, harm, number) {
    // Lost ids have to be erased again, which no step does under a wrong --field.
    const isSpared = (name) => isErasedList(name) && hasWrongField(scene.model);
    const files = filesInOrder(scene.lake).filter((name) => isMeant(name) && !isSpared(name));
    const name = files[number % files.length];
    scene.note(`${harm} ${name}`);
    const path = join(scene.lake, name);
    const spoil = () => (harm === 'flip' ? flipBit(path, (number % 100) / 100) : rmSync(path));
    spoil();
    const found = await scene.nights.verify();
    if (losesHistory) scene.model.loseHistory();
    // An earlier commit's file is all that has its settings, so no rollback can go to one that is lost.
    scene.model.lake.commits.delete(Number(/\/commits\/(\d+)/.exec(name)?.[1]));
    await scene.repair();
    if (isErasedList(name) && found.length > 0) await eraseAgain(scene);
    await scene.run();
    // Only an old Delta version has this file, and the search for traces must be able to read it.
    if (found.length === 0 && /^delta.*\.parquet$/.test(name) && existsSync(path) && harm === 'flip') spoil();
    return found.length > 0;
  },
});

const erase = ({ isDeferred, anonymize = false }) => ({
  // Under a wrong --field it would be a second mistake, which names the records of another user.
  choices(model) {
    const { erased, settings } = model.lake;
    const wholly = settings.excluded.length > 0 ? settings.excluded : USERS.filter((id) => id !== ANONYMIZED_USER);
    const ids = anonymize ? onlyIf(!settings.excluded.includes(ANONYMIZED_USER), [ANONYMIZED_USER]) : wholly;
    return onlyIf(erased.length < MOST_ERASED && !hasWrongField(model), ids).filter((id) => !erased.includes(id));
  },
  async run(scene, id) {
    const wasStored = await scene.mentions(tracesOfUser(id));
    const { commit } = await scene.nights.erase([Number(id)], { isDeferred, anonymize });
    scene.model.lake.erased.push(id);
    if (anonymize) scene.model.lake.anonymized.push(id);
    scene.model.backup = undefined;
    await (isDeferred ? scene.run() : scene.compare(commit));
    await scene.assertNoTraces();
    return wasStored;
  },
});

/** Under a wrong --field, a later erasure would rightly take the rows of another user from the tag too. */
const tag = (listCommits) => ({
  choices: (model) => onlyIf(model.lake.tags.size < MOST_TAGS && !hasWrongField(model), listCommits(model)),
  async run(scene, choice, number) {
    const name = `tag_${number}`;
    const earlier = choice === true ? undefined : choice;
    const { commit } = await scene.nights.tag(name, { commit: earlier });
    scene.model.tag(name, earlier);
    await scene.compare(commit);
    return true;
  },
});

const isOwnFile = (name) => name.startsWith('_sparkify');
const isErasedList = (name) => name.includes('/erased/');
const isRowFile = (name) => name.endsWith('.rows');

const INPUT = {
  'a new log': {
    weight: 4,
    choices: () => ['json', 'json.gz'],
    run(scene, extension) {
      scene.writeNewLog({ extension });
      return runChangesTables(scene);
    },
  },
  expiry: {
    weight: 3,
    choices: (model) => [...model.input.keys()],
    async run(scene, path) {
      const { keptFiles } = scene.report.missingInput;
      scene.remove(path);
      await scene.run();
      return scene.report.missingInput.keptFiles > keptFiles;
    },
  },
  'a pause that outlasts undo': {
    choices: (model) => onlyIf(model.lake.commits.size > 1, [...model.lake.commits.keys()].slice(0, 1)),
    run(scene, oldest) {
      scene.model.passDays(PAUSE_DAYS);
      scene.writeNewLog();
      return daysLater(PAUSE_DAYS, async () => {
        await scene.run();
        const outcome = await scene.nights.rollBack(oldest, { mode: 'dryRun' }).catch((error) => error);
        return /can no longer be restored/.test(outcome.message);
      });
    },
  },
  'a correction': {
    choices: (model) => pairs(rewritable(model), Object.keys(CORRECTIONS)),
    run: (scene, [path, what]) => correct(scene, path, what),
  },
  'renaming, then a correction': moveAndCorrect((path) => path.replace('.json', '-renamed.json')),
  'packing, then a correction': moveAndCorrect((path) => `${path}.gz`),
  'overwriting, then keep': overwrite(async (scene) => {
    const keep = { flags: { overwrittenInput: 'keep' }, settings: { keepsOverwritten: true } };
    const hasChanged = await runChangesTables(scene, keep);
    await scene.run({ flags: { unset: 'overwritten-input' }, settings: { keepsOverwritten: false } });
    return hasChanged;
  }),
  'overwriting, then accept': overwrite((scene) => runChangesTables(scene, { accept: ['overwritten'] })),
  'overwriting, left undecided': overwrite(() => true),
};

const REFUSALS = {
  'a refusal for bad lines': refusedNight('rejects', (scene) => scene.writeNewLog({ fault: 'rejects' })),
  'a refusal for a renamed field': refusedNight(
    'rejects',
    (scene) => scene.writeNewLog({ edit: misnamed }),
    ({ lake }) => !lake.settings.fields.ts,
  ),
  'a refusal for a cut-off file': refusedNight('unreadable', (scene) =>
    scene.writeNewLog({ extension: 'log.gz', fault: 'unreadable' }),
  ),
  'a refusal for a day that arrives twice': refusedNight(
    'near_repeats',
    (scene) => {
      const { day, records } = scene.model.lake.versions.find(({ path }) => path === FIRST_LOG);
      scene.write({ path: 'log_data/again.json', day, records: throughFloats(records), fault: 'near_repeats' });
      return 'log_data/again.json';
    },
    // Rows that a repair took from the tables would make way for it.
    ({ lake }) => !lake.hasPartialRows && lake.versions.every(({ fault }) => fault !== 'near_repeats'),
  ),
  'a refusal by a query': refusedByFlag('never', (scene) => ({ 'checks.files': scene.writeFailingCheck('never') })),
  'a refusal for a dropped format': refusedByFlag('dropped_format', () => ({ formats: 'delta' })),
  accept: {
    weight: 4,
    choices: (model) => onlyIf(!isCalm(model)),
    run: (scene) => runChangesTables(scene, { accept: scene.model.obstacles }),
  },
  'a rescue by --field': {
    weight: 4,
    choices: (model) =>
      onlyIf(model.versionsIn('pending', 'counted').some((version) => !version.fault && !model.isSound(version))),
    run: (scene) => runChangesTables(scene, withField(scene.model, 'ts', OTHER_TIME_KEY)),
  },
};

const SETTINGS = {
  'a --field that mistakes users': {
    choices: (model) => onlyIf(!hasWrongField(model) && !model.lake.hasPartialRows),
    run: (scene) => runChangesTables(scene, withField(scene.model, 'userId', 'sessionId')),
  },
  'undoing a --field': {
    weight: 3,
    choices: (model) => onlyIf(hasWrongField(model)),
    run: (scene) => runChangesTables(scene, withField(scene.model, 'userId')),
  },
  'a --field that rejects every record, and its undoing': {
    // An anonymized play whose log is gone has no location, and so would stay.
    choices(model) {
      const { hasPartialRows, settings, anonymized } = model.lake;
      return onlyIf(isCalm(model) && !hasPartialRows && !settings.fields.ts && anonymized.length === 0, [
        'unset',
        'rollback',
      ]);
    },
    async run(scene, way) {
      const { model } = scene;
      await scene.run();
      const before = model.lake.newestCommit;
      // The plays of erased users show that the logs are of the right kind.
      const fails = ['rejects', 'shrink', ...onlyIf(model.lake.erased.length === 0, ['no_plays'])];
      const night = { ...withField(model, 'ts', 'location'), fails };
      await scene.run(night);
      await scene.run({ ...night, accept: fails });
      model.lake.commits.delete(model.lake.newestCommit);
      return scene.changesTables(() => (way === 'unset' ? scene.run(withField(model, 'ts')) : scene.rollBack(before)));
    },
  },
  '--exclude-user': {
    choices: ({ lake: { settings, erased } }) =>
      onlyIf(settings.excluded.length < 2, USERS).filter((id) => ![...settings.excluded, ...erased].includes(id)),
    run(scene, id) {
      const excluded = [...scene.model.lake.settings.excluded, id];
      return runChangesTables(scene, { flags: { excludeUsers: id }, settings: { excluded } });
    },
  },
  '--unset exclude-user': {
    weight: 3,
    choices: ({ lake }) => lake.settings.excluded,
    run(scene, id) {
      const excluded = scene.model.lake.settings.excluded.filter((other) => other !== id);
      return runChangesTables(scene, { flags: { unset: `exclude-user=${id}` }, settings: { excluded } });
    },
  },
  '--omit-field': {
    choices: (model) =>
      onlyIf(isCalm(model), Object.keys(PRIVATE_FIELDS)).filter((key) => !model.lake.settings.omitted.includes(key)),
    async run(scene, field) {
      const { model } = scene;
      const wasStored = await scene.mentions(PRIVATE_FIELDS[field]);
      const omitted = [...model.lake.settings.omitted, field];
      await scene.run({ flags: { 'read.omitFields': field }, settings: { omitted } });
      model.backup = undefined;
      await scene.assertNoTraces();
      return wasStored;
    },
  },
};

const EDITS = {
  forget: {
    weight: 2,
    choices: forgettable,
    run: (scene, path) =>
      scene.changesTables(async () => {
        const { commit } = await scene.nights.forget(path);
        scene.model.forget(path);
        await scene.compare(commit);
      }),
  },
  'forget --later': {
    weight: 2,
    choices: forgettable,
    async run(scene, path) {
      await scene.nights.forget(path, { mode: 'later' });
      await scene.compare();
      scene.model.forget(path);
      return runChangesTables(scene);
    },
  },
  '--readmit': {
    weight: 3,
    choices(model) {
      const latest = new Map(model.lake.versions.map((version) => [version.path, version]));
      const isOut = ({ state, records }) => ['setAside', 'forgotten'].includes(state) && records.length > 0;
      const versions = [...latest.values()].filter((version) => isOut(version) && model.isSound(version));
      return onlyIf(isCalm(model), pathsIn(versions)).filter((path) => isNamed(model, path));
    },
    async run(scene, readmit) {
      return scene.changesTables(async () => {
        const accept = await scene.run({ readmit });
        if (accept.length > 0) await scene.run({ readmit, accept });
      });
    },
  },
  rollback: {
    weight: 2,
    choices: rollbackTargets,
    async run(scene, to) {
      const hasChanged = await scene.changesTables(() => scene.rollBack(to));
      await scene.run();
      return hasChanged;
    },
  },
  'rollback --file': {
    choices: (model) => rollbackTargets(model).flatMap((to) => pairs([to], changedSince(model, to))),
    async run(scene, [to, path]) {
      const hasChanged = await scene.changesTables(() => scene.rollBack(to, path));
      await scene.run();
      return hasChanged;
    },
  },
  erase: erase({ isDeferred: false }),
  'erase --later': erase({ isDeferred: true }),
  'erase --anonymize': erase({ isDeferred: false, anonymize: true }),
  tag: tag(() => [true]),
  'tag --commit': tag(({ lake: { commits } }) =>
    [...commits.keys()].filter((number) => !commits.get(number).settings.fields.userId).slice(-6, -1),
  ),
  'tag --delete': {
    choices: ({ lake }) => [...lake.tags.keys()],
    async run(scene, name) {
      const { commit } = await scene.nights.untag(name);
      scene.model.lake.tags.delete(name);
      await scene.compare(commit);
      return scene.nights.tagged(name).then(
        () => false,
        ({ message }) => message.includes('has no tag'),
      );
    },
  },
  '--dry-run': {
    choices: () => [true],
    async run(scene) {
      scene.writeNewLog();
      const outcome = await runJob({ output: scene.lake }, { dryRun: true }).catch(({ report }) => report);
      await scene.compare();
      const refusing = await scene.run();
      const summarize = ({ records, checks }) => [records, checks.map(({ name, status }) => `${name} ${status}`)];
      assert.deepEqual(summarize(outcome), summarize(scene.report));
      return refusing.length === 0;
    },
  },
};

const ACCIDENTS = {
  'a clock that is behind': wrongClock(-3 * YEAR_DAYS),
  'a clock that is ahead': wrongClock(YEAR_DAYS),
  'a clock that is ahead under --retain-months': {
    choices: (model) => onlyIf(isCalm(model)),
    async run(scene) {
      const { commits } = scene.model.lake;
      await scene.run();
      const known = new Set(commits.keys());
      await scene.run({ flags: { 'retention.months': 480 } });
      await daysLater(50 * YEAR_DAYS, async () => {
        await scene.run({ fails: ['clock'] });
        await scene.run({ accept: ['clock'], view: { hasExpired: true } });
      });
      for (const number of commits.keys()) if (!known.has(number)) commits.delete(number);
      return runChangesTables(scene, { flags: { unset: 'retain-months' } });
    },
  },
  'a mistyped input': {
    choices: (model) => onlyIf(isCalm(model), ['a missing folder', 'an empty folder']),
    async run(scene, typo) {
      await scene.run();
      const input = typo === 'an empty folder' ? tempFolder() : join(tempFolder(), 'typo');
      const outcome = await runJob({ output: scene.lake, input }).catch((error) => error);
      const isRefused = outcome instanceof Error;
      if (isRefused) assert.equal(outcome.exitCode, 2, outcome.stack);
      await scene.compare();
      await scene.run({ flags: isRefused ? {} : { input: scene.firstFlags.input } });
      return isRefused || outcome.changedSettings.includes('input');
    },
  },
  'damage to a table file': damage((name) => !isOwnFile(name) && !isRestCatalogFile(name)),
  'damage to a row file': damage(isRowFile, { losesHistory: true }),
  'damage to another own file': damage((name) => isOwnFile(name) && !isRowFile(name) && !name.includes('/runs/')),
};

const BACKUPS = {
  'a backup': {
    weight: 2,
    choices: (model) => onlyIf(!model.backup),
    async run(scene) {
      scene.model.backup = structuredClone(scene.model.lake);
      scene.backup = copyOf(scene.lake);
      scene.writeNewLog();
      return runChangesTables(scene);
    },
  },
  'restoring the whole lake': {
    choices: (model) => onlyIf(model.backup),
    async run(scene) {
      restore(scene.backup, scene.lake);
      scene.model.lake = structuredClone(scene.model.backup);
      const hasChanged = await scene.changesTables(() => scene.compare());
      await scene.run();
      return hasChanged;
    },
  },
  'merging a backup of the own files': {
    choices: (model) => onlyIf(model.backup),
    async run(scene) {
      const before = filesIn(scene.ownFolder).length;
      restore(join(scene.backup, '_sparkify'), scene.ownFolder, { isMerged: true });
      const hasOldFiles = filesIn(scene.ownFolder).length > before;
      await scene.run();
      return hasOldFiles;
    },
  },
  'restoring own files that are a night old': {
    choices: (model) => onlyIf(isCalm(model) && showsAllPlays(model), ['stays', 'expires']),
    async run(scene, fate) {
      await scene.run();
      const backup = copyOf(scene.ownFolder);
      const path = scene.writeNewLog();
      await scene.run();
      if (fate === 'expires') scene.remove(path);
      restore(backup, scene.ownFolder);
      const found = await scene.nights.verify();
      scene.model.loseHistory();
      scene.model.backup = undefined;
      await scene.repair();
      await scene.run();
      return found.length > 0;
    },
  },
  'losing all own files': {
    choices: (model) => onlyIf(isCalm(model) && showsAllPlays(model) && !hasUnusualFiles(model)),
    async run(scene) {
      const { model } = scene;
      await scene.run();
      // The lake will not know what was set aside, so the operator takes that out of the input.
      for (const version of model.versionsIn('setAside')) if (!model.isGone(version)) scene.remove(version.path);
      rmSync(scene.ownFolder, { recursive: true });
      model.loseHistory();
      model.lake.tags.clear();
      model.backup = undefined;
      await scene.repair();
      const { erased, settings } = model.lake;
      if (erased.length > 0) await eraseAgain(scene);
      const fields = settings.fields.ts ? [`ts=${settings.fields.ts}`] : [];
      const flags = { ...scene.firstFlags, 'read.fields': fields, 'read.omitFields': settings.omitted };
      await scene.run({ flags: { ...flags, confirmSettings: true } });
      return scene.report.files.reused === 0;
    },
  },
};

export const OPERATIONS = { ...INPUT, ...REFUSALS, ...SETTINGS, ...EDITS, ...ACCIDENTS, ...BACKUPS };
