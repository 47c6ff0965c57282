// npm run golden: records the digests of new cases, and of those whose version has been raised.
import { writeFileSync } from 'node:fs';
import { GOLDEN_FILE, measureGolden, readGolden, unversionedChanges } from './golden.js';

const measured = await measureGolden();
const changes = unversionedChanges(readGolden(), measured);
for (const change of changes) console.error(change);
if (changes.length > 0) process.exitCode = 1;
else writeFileSync(GOLDEN_FILE, `${JSON.stringify(measured, null, 2)}\n`);
