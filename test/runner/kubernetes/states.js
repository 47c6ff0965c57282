// Jobs and pods as the API server shows them.

export const job = (status = {}, spec = {}) => ({
  metadata: { name: 'j', uid: 'u' },
  spec: { template: { spec: { containers: [{ name: 'worker' }] } }, ...spec },
  status,
});

export const failedJob = (reason, failedIndexes, type = 'Failed') =>
  job({ failedIndexes, conditions: [{ type, status: 'True', reason }] });

/** A mesh has put its proxy first. */
export const pod = (index, status, metadata = {}) => ({
  metadata: { uid: `p${index}`, annotations: { 'batch.kubernetes.io/job-completion-index': `${index}` }, ...metadata },
  spec: {
    nodeName: 'n1',
    containers: [{ name: 'proxy' }, { name: 'worker', resources: { limits: { memory: '64Mi' } } }],
  },
  status,
});

export const container = (name, state) => ({ name, image: `${name}:1`, state });

export const ended = (index, terminated, conditions) =>
  pod(index, {
    phase: 'Failed',
    conditions,
    containerStatuses: [container('proxy', { terminated: { exitCode: 0 } }), container('worker', { terminated })],
  });

export const waiting = (state) =>
  pod(0, {
    phase: 'Pending',
    containerStatuses: [container('proxy', { running: {} }), container('worker', { waiting: state })],
  });

export const heldBySidecar = (terminated) =>
  pod(0, {
    phase: 'Running',
    containerStatuses: [container('proxy', { running: {} }), container('worker', { terminated })],
  });

export const told = (error) => `${error.exitCode} ${error.message}`;
