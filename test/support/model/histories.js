// Random histories of nights, accidents and an operator's commands. After each step the tables equal those of a model.
// TEST_SEED gives other histories, and TEST_NIGHTS says how many there are at least.
import fc from 'fast-check';
import { daysLater } from '../clock.js';
import { LakeModel } from './lake-model.js';
import { OPERATIONS } from './operations.js';
import { Scene } from './scene.js';

const KINDS = Object.keys(OPERATIONS);
const MOST_HISTORIES = 60;

/** One operation. Its number picks among the choices that the model has when its turn comes. */
class Step {
  constructor(kind, number) {
    this.kind = kind;
    this.number = number;
  }

  check(model) {
    return OPERATIONS[this.kind].choices(model).length > 0;
  }

  async run(model, { scene, effects }) {
    const operation = OPERATIONS[this.kind];
    const choices = operation.choices(model);
    const choice = choices[this.number % choices.length];
    scene.journal.push(choice === true ? this.kind : `${this.kind}: ${choice}`);
    const rest = Math.floor(this.number / choices.length);
    if (await daysLater(model.daysPassed, () => operation.run(scene, choice, rest))) effects[this.kind]++;
  }

  toString() {
    return this.kind;
  }
}

/** The kinds that have had no effect yet are drawn more often. */
function historiesFor(effects, maxCommands) {
  const steps = KINDS.flatMap((kind) => {
    const weight = (OPERATIONS[kind].weight ?? 1) * (effects[kind] === 0 ? 4 : 1);
    return Array(weight).fill(fc.noBias(fc.nat(99_999)).map((number) => new Step(kind, number)));
  });
  return fc.noBias(fc.commands(steps, { maxCommands, size: 'max' }));
}

async function play(steps, setup, effects) {
  const model = new LakeModel();
  const scene = await Scene.start(model, setup);
  try {
    await fc.asyncModelRun(() => ({ model, real: { scene, effects } }), steps);
    await daysLater(model.daysPassed, () => scene.finish());
  } catch (error) {
    throw new Error(['These steps went wrong:', ...scene.journal, error.stack].join('\n'), { cause: error });
  }
}

/** Goes on past `histories` until every kind has had an effect. Resolves to how many each has had. */
export async function playHistories({ histories, maxCommands, firstSeed, ...setup }) {
  const effects = Object.fromEntries(KINDS.map((kind) => [kind, 0]));
  const fewest = Number(process.env.TEST_NIGHTS ?? histories);
  const isDone = (played) => played >= fewest && (played >= MOST_HISTORIES || !Object.values(effects).includes(0));
  for (let played = 0; !isDone(played); played++) {
    const seed = fc.readConfigureGlobal().seed + firstSeed + played;
    const property = fc.asyncProperty(historiesFor(effects, maxCommands), (steps) => play(steps, setup, effects));
    await fc.assert(property, { seed, numRuns: 1, endOnFailure: true });
  }
  return effects;
}
