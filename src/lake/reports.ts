import pMap from 'p-map';
import { ownKey, putOwn, tryReadOwn } from '../commits/own-files.js';
import { listAll, removeWhere, type Store } from '../store/store.js';
import { DAY_MS } from '../tables/calendar.js';
import type { Report } from '../telemetry/report.js';

const KEPT_REPORTS = 100;
const KEPT_REJECT_LISTS = 10;

type RunStamp = Pick<Report, 'startedAt' | 'runId'>;

/** Sorts by time. */
const nameOf = ({ startedAt, runId }: RunStamp): string => `${startedAt.replace(/[-:.]/g, '')}-${runId}`;
export const reportsFolder = (command: Report['command']): string => ownKey(`${command}s`);

export const REJECT_LISTS = ownKey('rejects');

export const rejectsFolder = (run: RunStamp): string => `${REJECT_LISTS}/${nameOf(run)}`;

export const expireRejects = (store: Store, days: number): Promise<void> =>
  removeWhere(store, REJECT_LISTS, ({ modifiedMs }) => modifiedMs < Date.now() - days * DAY_MS);

/** Stores a report, and drops the oldest reports and lists of rejects. */
export async function saveReport(store: Store, report: Report): Promise<void> {
  await putOwn(store, `${reportsFolder(report.command)}/${nameOf(report)}.json`, report);
  const reports = await listAll(store, reportsFolder(report.command));
  await store.remove(reports.slice(0, -KEPT_REPORTS).map(({ key }) => key));
  if (report.command !== 'run' || report.rejects.location === undefined) return;
  const runOf = ({ key }: { key: string }): string | undefined => key.split('/')[2];
  const kept = [...new Set((await listAll(store, REJECT_LISTS)).map(runOf))].slice(-KEPT_REJECT_LISTS);
  await removeWhere(store, REJECT_LISTS, (object) => runOf(object)! < kept[0]!);
}

/** The newest first. */
export async function recentReports<T extends Report>(
  store: Store,
  command: T['command'],
  count: number,
): Promise<T[]> {
  const newest = (await listAll(store, reportsFolder(command))).slice(-count).reverse();
  const reports = await pMap(newest, ({ key }) => tryReadOwn<T>(store, key), { concurrency: store.concurrency });
  return reports.filter((report) => report !== undefined);
}
