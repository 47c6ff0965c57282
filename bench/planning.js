// node --max-old-space-size=512 bench/planning.js: the controller's work for a million files, when every mapper has
// rows for every reducer. The heap limit is the one that Node picks in the chart's 1 GiB container.
import { loadSettings } from '#src/config/load.js';
import { checksumOf } from '#src/identity.js';
import { mapSettingsOf } from '#src/pipeline/context.js';
import { planPartitions } from '#src/pipeline/plan-partitions.js';
import { planSlices } from '#src/pipeline/plan-slices.js';
import { mebibytes, printMachine, printTable, seconds } from './measure.js';

const [FILES, DAYS, DAY_MS] = [1_000_000, 1000, 86_400_000];
const settings = loadSettings({ flags: { 'plan.partitionRows': 490_000 } });
// Parsing gives flat strings, as a listing or a manifest does.
const asRead = (value) => JSON.parse(JSON.stringify(value));

const files = Array.from({ length: FILES }, (_, index) =>
  asRead({ key: `log_data/2018/11/events-${1e7 + index}.json`, size: 18_000, version: `"${checksumOf(`${index}`)}"` }),
);
const slices = planSlices(
  { kind: 'logs', root: 's3://bucket', files },
  settings.plan.sliceBytes,
  mapSettingsOf(settings),
);
const manifests = slices.map(({ digest }, slice) => {
  const sections = Array.from({ length: DAYS }, (_, day) => {
    const [min, rows] = [(17_000 + day) * DAY_MS, 500];
    return {
      stream: 'plays',
      rows,
      weight: rows,
      min,
      max: min + 1000,
      samples: [min + 500],
      offset: day * 1e4,
      bytes: 1e4,
      checksum: checksumOf(`${slice} ${day}`),
    };
  });
  return asRead({ spills: [{ key: `_sparkify/spills/${digest}/attempt-0.spill`, sections }] });
});
const startMs = performance.now();
const { partitions } = planPartitions(manifests, settings);

printMachine();
const counts = [files.length, slices.length, partitions.length, manifests.flatMap(({ spills }) => spills).length];
printTable(
  ['files', 'slices', 'partitions', 'spills', 'planning reducers', 'peak memory'],
  [[...counts, seconds((performance.now() - startMs) / 1000), mebibytes(process.resourceUsage().maxRSS * 1024)]],
);
