// Entries and segments of a ledger, for tests of its rules.

export const PARSER = 'parser-1';

/** A log of two plays on day 100. Without `spans` it is pending. */
export const entry = (changes) => ({
  name: '/in/a.json',
  size: 10,
  version: 'v1',
  crc: 1,
  spans: [],
  counts: { files: 1, rows: 2, events: 2 },
  days: [100],
  ...changes,
});

/** It has counted since commit 1. */
export const liveEntry = (changes) => entry({ spans: [{ begin: 1 }], ...changes });

export const segment = (files, changes) => ({
  id: 'segment',
  kind: 'logs',
  parserVersion: PARSER,
  mapping: 'mapping-1',
  files,
  rowFiles: [],
  ...changes,
});
