import { readWhole } from '../store/store.js';
import { defineCommand, print } from './command.js';

export const check = defineCommand({
  usage: 'check',
  summary: 'Check that the input can be read and the lake written, without running.',
  settings: ['input', 'songs', 'logs', 'output'],
  examples: ['check --input s3://sparkify/raw --output s3://sparkify/lake'],
  async action({ stores, settings }) {
    const { checkLocations, listInput, placeOf } = await import('../pipeline/list.js');
    const sources = await checkLocations(stores, settings);
    const { slices } = await listInput(stores, settings, sources);
    for (const { root, files } of new Map(slices.map((slice) => [slice.kind, slice])).values()) {
      await readWhole((await stores.open(root)).read(files[0]!, { start: 0, end: 1 }));
    }
    for (const source of sources) print(`Can read ${placeOf(source)}`);
    const lake = await stores.open(settings.output);
    await lake.checkWritable();
    print(`Can write ${lake.location}`);
  },
});
