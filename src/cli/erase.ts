// The flags of `erase`, and the words in which it says what is gone and what it could not reach.
import { Option } from 'commander';
import * as commands from '../api/commands.js';
import type { DrainErasure } from '../drain/erase.js';
import { readTextFile } from '../encoding.js';
import { toFailure, UsageError } from '../errors.js';
import type { EraseReport, LakeErasure } from '../history/erase.js';
import type { GivenId } from '../history/user-ids.js';
import { printable } from '../telemetry/log.js';
import { REPORT_FORMAT } from '../telemetry/report.js';
import { countOf, nameSome } from '../text.js';
import { collect, defineCommand, JSON_OPTION } from './command.js';
import { printJson, printOutcome } from './printing.js';

interface EraseFlags {
  user?: string[];
  usersFrom?: string[];
  anonymize?: boolean;
  dryRun?: boolean;
  later?: boolean;
  json?: boolean;
}

export const erase = defineCommand<EraseFlags>({
  usage: 'erase',
  summary: 'Remove users from what the job has stored, and keep them out from now on.',
  settings: ['lake', 'workers', 'drain.raw', 'drain.clean', 'idType', 'checks.accept', 'lock.waitSeconds'],
  options: [
    new Option('--user <id>', 'A user to erase. Repeatable.').argParser(collect),
    new Option('--users-from <file>', 'A file of user ids, one a line. Repeatable.').argParser(collect),
    new Option('--anonymize', 'Keep their plays, without anything that says whose they are.'),
    new Option('--dry-run', 'Say what would go, and change nothing.').conflicts('later'),
    new Option('--later', 'Only record the ids, and leave the rest to the next run or drain.'),
    JSON_OPTION,
  ],
  examples: [
    'erase --lake lake --user 26 --dry-run',
    'erase --lake s3://sparkify/lake --user 26 --user 80 --later',
    'erase --lake lake --user 26 --anonymize',
    'erase --raw raw --clean clean --users-from ids.txt',
  ],
  async action(context) {
    const { options } = context;
    const erasing = commands.erase(context, () => readGivenIds(options), options);
    // An erasure that met files which it cannot read has failed, and still says what it did.
    await printOutcome(options, erasing, (report) => report.outOfReach && summarize(report));
  },
  onRefusal({ json }, error) {
    if (json) printJson({ format: REPORT_FORMAT, command: 'erase', status: 'failed', error: toFailure(error) });
  },
});

/** A flag's id is taken as it is, and a file's without the white space around it. */
export function readGivenIds({ user = [], usersFrom = [] }: EraseFlags): GivenId[] {
  if (user.some((text) => text.trim() === '')) throw new UsageError('--user is empty. Nothing was changed.');
  const ids = user.map((text): GivenId => ({ text, origin: `--user ${text}` }));
  for (const path of usersFrom) {
    const lines = readTextFile(path).split(/\r\n|\r|\n/);
    for (const [index, line] of lines.entries())
      if (line.trim() !== '') ids.push({ text: line.trim(), origin: `Line ${index + 1} of ${path}` });
  }
  if (ids.length === 0) throw new UsageError('There is no user to erase. Give --user, or --users-from with ids in it.');
  return ids;
}

function summarize({ mode, anonymize, users = 0, drain, lake, outOfReach = [] }: EraseReport): string {
  const whom = countOf(users, 'user');
  const describe = (location: string, nextJob: string, removed: string): string => {
    if (mode === 'later')
      return `Recorded ${whom} in ${location}. Nothing is removed yet: the next ${nextJob} does that.`;
    if (mode === 'dryRun')
      return `${anonymize ? 'Anonymizing' : 'Erasing'} ${whom} would remove ${removed}. Nothing was changed.`;
    return `${anonymize ? 'Anonymized' : 'Erased'} ${whom}: removed ${removed}. No later ${nextJob} brings them back.`;
  };
  const lines: string[] = [];
  if (drain) lines.push(describe(drain.raw, 'drain', listDrainRemovals(drain)));
  if (lake) {
    const tags = Object.entries(lake.tags ?? {}).map(([name, plays]) =>
      plays > 0 ? `${name} (${countOf(plays, 'play')})` : name,
    );
    lines.push(describe(lake.lake, 'run', anonymize ? listAnonymized(lake) : listLakeRemovals(lake)));
    if (tags.length > 0) lines.push(`That includes their rows in the tags ${nameSome(tags)}.`);
  }
  return [...lines, '', 'It cannot reach:', ...outOfReach.map((place) => `- ${place}`)].map(printable).join('\n');
}

function listDrainRemovals({ raw, clean, found }: DrainErasure): string {
  if (!found) return '';
  const { removed, files } = found;
  const rows = `${countOf(removed.raw, 'message')} of ${raw}, ${countOf(removed.clean, 'row')} of ${clean}`;
  return `${rows} and ${countOf(removed.rejects, 'reject')}, rewriting ${countOf(files.rewritten, 'file')} of the ${files.read} read`;
}

function listAnonymized({ lake, anonymizedPlays, storedEvents = 0 }: LakeErasure): string {
  const plays = anonymizedPlays === undefined ? 'their plays' : countOf(anonymizedPlays, 'play');
  return `the person from ${plays} in ${lake}, and also ${countOf(storedEvents, 'other event')} and any old versions of the tables`;
}

function listLakeRemovals({ lake, removed = {}, storedEvents = 0 }: LakeErasure): string {
  const { songplays = 0, ...others } = removed;
  const ofOthers = Object.entries(others).map(([table, count]) => ` and ${countOf(count, 'row')} of ${table}`);
  const stored = storedEvents > 0 ? `stored copy (${countOf(storedEvents, 'event')})` : 'stored copy';
  return `${countOf(songplays, 'play')}${ofOthers.join('')} from ${lake}, with their ${stored}, rejects and any old versions of the tables`;
}
