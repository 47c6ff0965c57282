// This folder holds the code that reads what older releases stored. Format 1 had tables and no ledger, so its rows are
// imported from the tables, which also serves a lake that has lost its ledger.
//
// What always holds:
// 1. A migration is an ordinary commit. Until that is created, the lake is as the older release left it.
// 2. No row of an older lake is lost: it is found again in the input, or else imported.
import { dirname } from 'node:path/posix';
import type { Commit, Part, TableFile, TableSettings } from '../commits/commit.js';

/** A report quotes a value from the first reject, between its line number and where the rest are. */
const QUOTED_VALUE = /(The first is (?:[^"\\]|\\.)*?, line \d+): (?:[^"\\]|\\.)*(\. All are in )/g;

export const isFormat1 = (commit: Commit | undefined): boolean => commit !== undefined && commit.history === undefined;

/** Format 1 recorded only the layout of its tables, and could not repair text. */
export function settingsOfFormat1({ layout }: Commit, given: TableSettings): TableSettings {
  const parquet = { ...given.parquet, ...layout } as TableSettings['parquet'];
  return { ...given, parquet, repairText: false };
}

/** Keeps a published file wherever a reducer has made the very same one, which it could not tell without ranges. */
export function reuseIdenticalFiles(parts: readonly Part[], published: readonly TableFile[]): Part[] {
  const contentOf = ({ path, checksum }: TableFile): string => `${dirname(path)} ${checksum}`;
  const paths = new Map(published.map((file) => [contentOf(file), file.path]));
  const reused = (file: TableFile): TableFile => ({ ...file, path: paths.get(contentOf(file)) ?? file.path });
  return parts.map((part) => ({ ...part, files: part.files.map(reused) }));
}

/** Takes the quoted value out of a run's report of format 1. Later reports quote none. */
export const withoutQuotedValues = (report: string): string =>
  report.includes('"missingInput":') ? report : report.replace(QUOTED_VALUE, '$1$2');
