// Turns a segment of format 2 or 3 into one of today's as its manifest is read. Those formats gave each entry a state.
import { type Counts, fillGroups } from '../collections.js';
import { commitOfFile, type IndexRef } from './commits/commit.js';
import { type Count, COUNTS, type FileEntry, type Segment, type Span, type SpanEnding } from './segment.js';

interface OlderEntry extends Omit<FileEntry, 'spans' | 'counts'> {
  state: 'present' | 'kept' | 'pinned' | 'held' | 'removed' | 'setAside' | 'waiting' | 'void';
  /** The commit at which its rows last entered or left the tables, and all those that a rollback can pass. */
  changedIn: number;
  turns?: number[];
  counts: Counts;
}

interface OlderSegment extends Pick<Segment, 'id' | 'kind' | 'piece'> {
  recipe: string;
  /** Absent where only the columns of plays and songs were stored. */
  records?: { playPages: string[] };
  files: OlderEntry[];
  spills: IndexRef[];
}

const ENDINGS: Partial<Record<OlderEntry['state'], SpanEnding>> = {
  held: 'dropped',
  removed: 'replaced',
  void: 'discarded',
};

export function upgradeSegment(stored: object): Segment {
  const { id, kind, piece, recipe, records, files, spills } = stored as OlderSegment;
  const entries = files.map((entry) => upgradeEntry(entry, kind === 'logs' && !records));
  return {
    id,
    kind,
    piece,
    parserVersion: recipe,
    mapping: '',
    isPartial: records ? undefined : true,
    playPages: records?.playPages,
    hasOlderLayout: true,
    files: entries,
    rowFiles: spills,
  };
}

function upgradeEntry(older: OlderEntry, hasOnlyPlays: boolean): FileEntry {
  const { name, size, version, crc, state, isRotated, rejectsByReason, findings, days, byMonth } = older;
  const { unfit = 0, rejected = 0, rows = 0, events = 0 } = older.counts;
  const carried = Object.entries(older.counts).filter(([count]) => COUNTS.includes(count as Count));
  // A version that waited was read after all that were published.
  const revision = (older.revision ?? 0) + (state === 'waiting' ? older.changedIn : 0);
  return {
    name,
    size,
    version,
    revision,
    crc,
    isRotated,
    rejectsByReason,
    findings,
    days,
    byMonth,
    spans: upgradeSpans(older),
    endedBy: ENDINGS[state],
    isBlocked: state === 'setAside' || undefined,
    isGone: ['kept', 'pinned', 'held'].includes(state) || undefined,
    isRestored: commitOfFile(name) === undefined ? undefined : true,
    // Events without a time were counted, and not stored.
    counts: {
      ...Object.fromEntries(carried),
      rejected: rejected + unfit,
      events: hasOnlyPlays ? rows : events,
      withoutTime: 0,
    },
    lacksBeforeMs: older.lacksBeforeMs,
    isCutShort: older.isCutShort,
  };
}

function upgradeSpans({ state, turns, changedIn }: OlderEntry): Span[] {
  if (state === 'waiting' || state === 'void') return [];
  const isLive = ['present', 'kept', 'pinned'].includes(state);
  const known = turns ?? (isLive ? [] : [changedIn]);
  const wasLiveAtFirst = isLive === (known.length % 2 === 0);
  return fillGroups(wasLiveAtFirst ? [0, ...known] : known, 2).map(([begin, end]) => ({ begin: begin!, end }));
}
