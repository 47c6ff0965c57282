// What runs on the second node. Its daemons keep this process alive.
import { until } from '../../support/process.js';
import { ip, isolate } from './isolate.js';
import { FIRST, SECOND, startNode } from './node.js';

await isolate(SECOND);
await until('the cable', () => ip('link set node0 up').then(() => true));
await ip(`address add ${SECOND.address}/24 dev node0`, `route add default via ${FIRST.address}`);
await startNode(SECOND);
