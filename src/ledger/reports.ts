// Reports and lists of rejects. They are output only, so one that is damaged is passed over or removed.

import { basename, dirname } from 'node:path/posix';
import pMap from 'p-map';
import { groupBy } from '../collections.js';
import { ownKey, putOwn, tryReadOwn } from './commits/own-files.js';
import { checksumOf } from '../identity.js';
import { isWithin } from '../store/location.js';
import { listAll, type Store, type StoredObject } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import type { Report } from '../telemetry/report.js';
import type { CheckResult, RunReport } from '../telemetry/run-report.js';

const KEPT_REPORTS = 100;
const KEPT_REJECT_LISTS = 10;

/** Files with other names, such as .DS_Store, are not the job's. */
const REPORT_NAME = /\/(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(\d{3})Z-([^/]+)\.json$/;
/** Lists from before format 3 have no checksum in their names. */
const REJECT_LIST_NAME = /^(?<stem>.*\/\d{8}T\d{9}Z-(?<runId>[^/]+)\/\d+)(?:-(?<checksum>[0-9a-f]{8}))?\.jsonl$/;

type RunStamp = Pick<Report, 'startedAt' | 'runId'>;

/** Sorts by time. */
const nameOf = ({ startedAt, runId }: RunStamp): string => `${startedAt.replace(/[-:.]/g, '')}-${runId}`;

const reportsFolder = (command: Report['command']): string => ownKey(`${command}s`);

const REJECT_LISTS = ownKey('rejects');

export const rejectsFolder = (run: RunStamp): string => `${REJECT_LISTS}/${nameOf(run)}`;

/** @param stem The key without its ending, or the key that the list had with other content. */
export function rejectListKey(stem: string, list: string | Buffer): string {
  return `${REJECT_LIST_NAME.exec(stem)?.groups!.stem ?? stem}-${checksumOf(list).slice(0, 8)}.jsonl`;
}

export function isWholeRejectList(key: string, list: Buffer): boolean {
  if (REJECT_LIST_NAME.exec(key)!.groups!.checksum) return key === rejectListKey(key, list);
  try {
    return list
      .toString()
      .trimEnd()
      .split('\n')
      .every((line) => JSON.parse(line));
  } catch {
    return false;
  }
}

export async function listRejectLists(store: Store): Promise<StoredObject[]> {
  return (await listAll(store, REJECT_LISTS)).filter(({ key }) => REJECT_LIST_NAME.test(key));
}

/** The oldest first. */
export async function listReports(store: Store, command: Report['command']): Promise<string[]> {
  return (await listAll(store, reportsFolder(command))).map(({ key }) => key).filter((key) => REPORT_NAME.test(key));
}

/** The run's own list stays, whatever its clock says. */
export async function expireRejects(store: Store, days: number, run: RunStamp): Promise<void> {
  const isExpired = ({ key, modifiedMs }: StoredObject): boolean =>
    modifiedMs < Date.now() - days * DAY_MS && !isWithin(key, rejectsFolder(run));
  await store.remove((await listRejectLists(store)).filter(isExpired).map(({ key }) => key));
}

/** Stores a report, and drops the oldest reports and lists of rejects. */
export async function saveReport(store: Store, report: Report): Promise<void> {
  const earlier = await listReports(store, report.command);
  // It sorts after the others even if their clock was ahead.
  const sortsAtMs = Math.max(Date.parse(report.startedAt), timeOfReport(earlier.at(-1)) + 1);
  const name = nameOf({ ...report, startedAt: new Date(sortsAtMs).toISOString() });
  const reports = [...earlier, `${reportsFolder(report.command)}/${name}.json`];
  await putOwn(store, reports.at(-1)!, report);
  await store.remove(reports.slice(0, -KEPT_REPORTS));
  if (report.command !== 'run' || report.rejects.location === undefined) return;

  const reportOfRun = new Map(reports.map((key) => [REPORT_NAME.exec(key)!.at(-1), basename(key)]));
  const sortKeyOf = ({ key }: StoredObject): string =>
    reportOfRun.get(REJECT_LIST_NAME.exec(key)!.groups!.runId) ?? basename(dirname(key));
  const byRun = groupBy(await listRejectLists(store), sortKeyOf);
  const oldest = [...byRun.keys()].sort().slice(0, -KEPT_REJECT_LISTS);
  await store.remove(oldest.flatMap((run) => byRun.get(run)!.map(({ key }) => key)));
}

const timeOfReport = (key: string | undefined): number =>
  key ? Date.parse(key.slice(key.lastIndexOf('/')).replace(REPORT_NAME, '$1-$2-$3T$4:$5:$6.$7Z')) || 0 : 0;

/** The newest first. */
export async function recentReports<T extends Report>(
  store: Store,
  command: T['command'],
  count: number,
): Promise<T[]> {
  const newest = (await listReports(store, command)).slice(-count).reverse();
  const reports = await pMap(newest, (key) => tryReadOwn<T>(store, key), { concurrency: store.concurrency });
  return reports.filter((report) => report !== undefined);
}

/** The newest of some reports that got as far as its checks. */
export const lastChecked = (newestFirst: readonly RunReport[]): RunReport | undefined =>
  newestFirst.find((report) => 'checks' in report && report.checks.length > 0);

/** A check that a run had to skip, as when nothing was new, keeps its earlier verdict. */
export function withLatestVerdicts(earlier: readonly CheckResult[], later: readonly CheckResult[]): CheckResult[] {
  if (later.length === 0) return [...earlier];
  return later.map((check) => (check.status === 'skipped' && earlier.find(({ name }) => name === check.name)) || check);
}
