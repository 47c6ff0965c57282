import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { selfSigned } from '../../support/certificate.js';
import { cluster } from './release.js';

const SETTLE_MS = 2000;

/** Changes each new pod or Job in a namespace, as a mesh or a queue does. `patchOf(object)` gives a JSON Patch. */
export async function startWebhook(space, resource, patchOf) {
  const { certFile, keyFile } = await selfSigned(cluster.hostAddress());
  const [cert, key] = [readFileSync(certFile), readFileSync(keyFile)];
  const server = createServer({ cert, key }, async (incoming, outgoing) => {
    const { apiVersion, kind, request } = await json(incoming);
    const patch = Buffer.from(JSON.stringify(patchOf(request.object))).toString('base64');
    const response = { uid: request.uid, allowed: true, patchType: 'JSONPatch', patch };
    outgoing.setHeader('content-type', 'application/json').end(JSON.stringify({ apiVersion, kind, response }));
  });
  await once(server.listen(0, cluster.hostAddress()), 'listening');
  const url = `https://${cluster.hostAddress()}:${server.address().port}`;
  await space.apply({
    apiVersion: 'admissionregistration.k8s.io/v1',
    kind: 'MutatingWebhookConfiguration',
    metadata: { name: space.name },
    webhooks: [
      {
        name: 'webhook.example.com',
        clientConfig: { url, caBundle: cert.toString('base64') },
        namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': space.name } },
        rules: [{ operations: ['CREATE'], apiGroups: ['', 'batch'], apiVersions: ['v1'], resources: [resource] }],
        admissionReviewVersions: ['v1'],
        sideEffects: 'None',
      },
    ],
  });
  await sleep(SETTLE_MS);
  return {
    async stop() {
      await space.kubectl(['delete', 'mutatingwebhookconfiguration', space.name]);
      server.close().closeAllConnections();
    },
  };
}
