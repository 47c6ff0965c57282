/** The module that a worker thread starts with. */
export const WORKER_ENTRY = new URL('./worker.js', import.meta.url);
