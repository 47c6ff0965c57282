// The real set, with no flags, before and after its logs expire.
import assert from 'node:assert/strict';
import { listAll } from '#src/store/store.js';
import { storeAt } from './history.js';
import { sparkifyJson } from './process.js';
import { checkLake, REAL_COUNTS, unpack } from './real-data.js';

const LOGS = 30;

const commandLineIn = ({ env }) => ({
  load: (input, lake) => sparkifyJson(['run', '--input', input, '--output', lake], { env }),
  runAgain: (lake) => sparkifyJson(['run', '--lake', lake], { env }),
});

/** `load` and `runAgain` make the two runs, and resolve to their reports. */
export async function assertOutlivesItsLogs(place, { load, runAgain } = commandLineIn(place)) {
  const whole = await unpack('udacity');
  const [input, lake] = [await place.upload(whole, place.newLocation()), place.newLocation()];
  const assertEqualsReference = async () =>
    assert.equal(await checkLake(whole, await place.download(lake)), REAL_COUNTS);

  await load(input, lake);
  await assertEqualsReference();

  const store = await storeAt(place, input);
  await store.remove((await listAll(store, 'log_data')).map(({ key }) => key));
  const { missingInput, files, changedSettings } = await runAgain(lake);
  assert.deepEqual([missingInput.keptFiles, missingInput.droppedRows, files.read, changedSettings], [LOGS, 0, 0, []]);
  await assertEqualsReference();
}
