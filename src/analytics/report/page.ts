// The report as one HTML page. All text goes through the template `markup`, which escapes it.
import { createHash } from 'node:crypto';
import { groupBy } from '../../collections.js';
import { lastChecked, withLatestVerdicts } from '../../ledger/reports.js';
import { MATCH_KINDS, type MatchKind } from '../../tables/songplays.js';
import type { CheckResult } from '../../telemetry/run-report.js';
import { countOf, formatCount, formatSeconds } from '../../text.js';
import type { Period } from '../filters.js';
import { chartScript } from './charts.js';
import { type Audience, type Headline, playsAt, type ReportData } from './data.js';
import { shadeOf, STYLE } from './style.js';

/** Markup that is ours, and so is not escaped again. */
class Markup {
  constructor(readonly text: string) {}
}

type MarkupContent = Markup | string | number | readonly MarkupContent[];

function render(content: MarkupContent): string {
  if (content instanceof Markup) return content.text;
  if (typeof content === 'object') return content.map(render).join('');
  return String(content).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

/** A template in which every value is text unless it is Markup. */
function markup(parts: TemplateStringsArray, ...values: MarkupContent[]): Markup {
  return new Markup(parts.reduce((text, part, index) => text + render(values[index - 1]!) + part));
}

const longDate = (date: string): string =>
  new Date(date).toLocaleDateString('en-GB', { dateStyle: 'long', timeZone: 'UTC' });

const WEEKDAYS = ['Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday', 'Sunday'];
const HOURS = Array.from({ length: 24 }, (_, hour) => hour);

const percent = (part: number, whole: number): string => `${((100 * part) / (whole || 1)).toFixed(1)}%`;

const localMinute = (time: string, timeZone: string): string =>
  new Date(time).toLocaleString('sv', { dateStyle: 'short', timeStyle: 'short', timeZone });
const clock = (hour: number): string => `${String(hour).padStart(2, '0')}:00`;

const numberCells = (tag: 'td' | 'th', texts: readonly string[]): Markup[] =>
  texts.map((text) => markup`<${tag} class="number">${text}</${tag}>`);

/** One HTML page that loads nothing. Its policy lets no script run but its own. */
export function reportPage(data: ReportData): string {
  const { totals, days, commit, timeZone } = data;
  const script = chartScript(data);
  const policy = `default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${createHash('sha256').update(script).digest('base64')}'`;
  const period = describePeriod(data.period);
  const comparison = data.before ? ` Changes are against ${describePeriod(data.before.period)}.` : '';
  const paidUsers = data.levels.find(({ level }) => level === 'paid')?.users ?? 0;
  const songs = data.songs.map(({ song_title, artist_name, plays }) => ({
    name: song_title,
    note: artist_name,
    plays,
  }));
  const artists = data.artists.map(({ artist_name, plays }) => ({ name: artist_name, note: null, plays }));
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>Sparkify listening report, ${period}</title>
<style>${new Markup(STYLE)}</style>
<main>
<header><h1>Sparkify listening report</h1><p>${period}.${comparison} Times are in ${timeZone}.</p></header>
${headlineFigures(data)}
<section class="wide"><h2>Plays by day</h2><div class="chart"><canvas id="days" role="img" aria-label="Plays by day, paid and free"></canvas></div></section>
${heatMap(data)}
${ranking('Top songs', songs)}
${ranking('Top artists', artists)}
<section class="wide"><h2>Free against paid</h2>
  <p>Paying at their latest play: ${formatCount(paidUsers)} of ${countOf(totals.listeners, 'listener')}.
  ${countOf(playsAt(days, 'paid'), 'play')} on the paid level, and ${formatCount(playsAt(days, 'free'))} on the free one.</p>
  <div class="chart low"><canvas id="levels" role="img" aria-label="Shares of listeners and plays, paid and free"></canvas></div>
</section>
${audienceSections(data)}
${health(data)}
<footer>From commit ${commit.number} of ${data.location}, made ${localMinute(commit.createdAt, timeZone)}.</footer>
</main>
<script>${new Markup(script)}</script>
</html>
`.text;
}

const describePeriod = ({ from, to }: Required<Period>): string => [...new Set([from, to])].map(longDate).join(' to ');

const FIGURES: {
  title: string;
  valueIn: (totals: Headline) => number;
  show: (value: number) => string;
  isShare?: true;
}[] = [
  { title: 'Plays', valueIn: ({ plays }) => plays, show: formatCount },
  { title: 'Listeners', valueIn: ({ listeners }) => listeners, show: formatCount },
  {
    title: 'Hours of music',
    valueIn: ({ seconds }) => seconds / 3600,
    show: (hours) => (hours < 10 ? hours.toFixed(1) : formatCount(Math.round(hours))),
  },
  {
    title: 'Plays on the paid level',
    valueIn: ({ paid, plays }) => paid / plays,
    show: (share) => percent(share, 1),
    isShare: true,
  },
];

function headlineFigures({ totals, before }: ReportData): Markup {
  const figures = FIGURES.map(({ title, valueIn, show, isShare }) => {
    const value = valueIn(totals);
    const describeChange = (earlier: number): string => {
      if (Number.isNaN(earlier) || (earlier === 0 && !isShare)) return 'None in the period before';
      const size = Math.abs(100 * (isShare ? value - earlier : value / earlier - 1)).toFixed(1);
      return `${value < earlier ? '−' : '+'}${size}${isShare ? ' points' : '%'} from ${show(earlier)}`;
    };
    const change = before ? markup`<small class="change">${describeChange(valueIn(before.totals))}</small>` : '';
    return markup`<div><b>${show(value)}</b><small>${title}</small>${change}</div>`;
  });
  return markup`<div class="figures wide">${figures}</div>`;
}

function heatMap({ hours }: ReportData): Markup {
  const peak = hours.reduce((most, cell) => (cell.plays > most.plays ? cell : most));
  const cell = (weekday: number, hour: number): Markup => {
    const plays = hours.find((found) => found.weekday === weekday + 1 && found.hour === hour)?.plays ?? 0;

    return markup`<td style="background:${shadeOf(plays / peak.plays)}" title="${WEEKDAYS[weekday]!} ${clock(hour)}: ${countOf(plays, 'play')}"></td>`;
  };
  return markup`<section class="wide"><h2>When people listen</h2>
<p>Darker is busier. The peak is ${WEEKDAYS[peak.weekday - 1]!} at ${clock(peak.hour)}, with ${countOf(peak.plays, 'play')}.</p>
<table class="heat"><tr><th></th>${HOURS.filter((hour) => hour % 4 === 0).map((hour) => markup`<th colspan="4">${clock(hour)}</th>`)}</tr>
${WEEKDAYS.map((name, weekday) => markup`<tr><th>${name.slice(0, 3)}</th>${HOURS.map((hour) => cell(weekday, hour))}</tr>`)}
</table></section>`;
}

function ranking(title: string, entries: { name: string; note: string | null; plays: number }[]): Markup {
  const rows = entries.map(({ name, note, plays }, index) => {
    return markup`<tr><td class="rank">${index + 1}</td><td><bdi>${name}</bdi><small dir="auto">${note ?? ''}</small></td>
<td class="bar"><div style="width:${percent(plays, entries[0]!.plays)}"></div></td><td class="number">${formatCount(plays)}</td></tr>`;
  });
  return markup`<section><h2>${title}</h2><p>By number of plays.</p><table class="list ranking">${rows}</table></section>`;
}

function health(data: ReportData): Markup {
  const { totals, runs, commit, timeZone } = data;
  const last = runs.find((run) => run.status === 'succeeded' && run.commit === commit.number);
  const reasons = Object.entries(last?.rejects.byReason ?? {}).map(
    ([reason, count]) => markup`<tr><td>${reason}</td><td class="number">${formatCount(count)}</td></tr>`,
  );
  const rows = runs.map(({ startedAt, status, durationMs, tables, records }) => {
    const plays = status === 'failed' ? '–' : formatCount(tables.songplays!.rows);
    return markup`<tr><td>${localMinute(startedAt, timeZone)}</td><td class="${status}">${status}</td>
${numberCells('td', [formatSeconds(durationMs), plays, formatCount(records.rejected)])}</tr>`;
  });
  return markup`<section class="wide"><h2>Health of the data</h2>
<p>${percent(totals.matched, totals.plays)} of plays (${formatCount(totals.matched)}) match a song in the catalogue. The rankings count those under their song's names, and the others under their own.
${last ? `Rejected: ${formatCount(last.records.rejected)} of ${countOf(last.records.read, 'record')}.` : ''}</p>
${last && last.garbled.plays > 0 && !last.garbled.repaired ? markup`<p>Some names arrived garbled, in ${countOf(last.garbled.plays, 'play')}. A run with --repair-text mends them.</p>` : ''}
${matchShares(data)}
${reasons.length > 0 ? markup`<h3>Rejects by reason</h3><table class="list">${reasons}</table>` : ''}
${checkList(withLatestVerdicts(commit.checks, lastChecked(runs)?.checks ?? []))}
<h3>Recent runs</h3>
<table class="list"><tr><th>Started</th><th>Outcome</th><th class="number">Took</th><th class="number">Plays</th><th class="number">Rejects</th></tr>${rows}</table>
</section>`;
}

const MATCH_LABELS: Record<MatchKind | 'none', string> = {
  id: 'By id',
  correction: 'By correction',
  title: 'By title',
  artist: 'By artist only',
  none: 'Not at all',
};

function matchShares({ matches, totals }: ReportData): Markup {
  const rows = [...MATCH_KINDS, null].map((kind) => {
    const plays = matches.find(({ matched_by }) => matched_by === kind)?.plays ?? 0;
    const cells = numberCells('td', [formatCount(plays), percent(plays, totals.plays)]);
    return markup`<tr><td>${MATCH_LABELS[kind ?? 'none']}</td>${cells}</tr>`;
  });
  return markup`<h3>How plays are matched</h3>
<table class="list"><tr><th>Matched</th>${numberCells('th', ['Plays', 'Share'])}</tr>${rows}</table>`;
}

function checkList(checks: readonly CheckResult[]): Markup {
  if (checks.length === 0) return markup``;
  const rows = checks.map(
    ({ name, status, detail }) =>
      markup`<tr><td>${name}</td><td class="${status}">${status}</td><td>${detail}</td></tr>`,
  );
  return markup`<h3>The latest verdict of each check</h3><table class="list checks">${rows}</table>`;
}

// The report's sections on who is active, who pays and who comes back.

/** The page shows the latest of each. `ask` gives them all. */
const SHOWN = { months: 12, cohorts: 12 };

function audienceSections({ audience }: ReportData): Markup {
  if (!audience) {
    return markup`<section class="wide"><h2>Active users, conversion and retention</h2>
<p>These need the table events, which a run with --events adds.</p></section>`;
  }
  if (audience.activeUsers.length === 0) return markup``;
  return markup`${activeUsers(audience)}${conversion(audience)}${retention(audience)}`;
}

function activeUsers({ activeUsers }: Audience): Markup {
  const { day, users, users_7d, users_28d } = activeUsers.at(-1)!;
  return markup`<section class="wide"><h2>Active users</h2>
<p>On ${longDate(day)}, ${countOf(users, 'user')} had an event. In the 7 days up to it there were ${formatCount(users_7d)}, and in the 28 days ${formatCount(users_28d)}.</p>
<div class="chart"><canvas id="active" role="img" aria-label="Active users by day, and in the 7 and the 28 days up to it"></canvas></div></section>`;
}

function conversion({ conversion, churn }: Audience): Markup {
  const rows = conversion.slice(-SHOWN.months).map(({ month, free_users, upgrades, downgrades }) => {
    const { active_users, cancelled_users } = churn.find((row) => row.month === month)!;
    const counts = [active_users, free_users, upgrades, downgrades, cancelled_users];
    return markup`<tr><td>${month}</td>${numberCells('td', counts.map(formatCount))}</tr>`;
  });
  return markup`<section class="wide"><h2>Conversion and churn</h2>
<p>Active and free users by month, with the changes between the free and the paid level, and the users who cancelled.</p>
<div class="scroll"><table class="list" id="conversion"><tr><th>Month</th>${numberCells('th', ['Active', 'Free', 'Upgrades', 'Downgrades', 'Cancelled'])}</tr>${rows}</table></div></section>`;
}

function retention({ retention }: Audience): Markup {
  const cohorts = [...groupBy(retention, ({ first_week }) => first_week).values()].slice(-SHOWN.cohorts);
  if (cohorts.length === 0) return markup``;
  const span = Math.min(SHOWN.cohorts, cohorts[0]!.at(-1)!.weeks_later + 1);
  const weeks = Array.from({ length: span }, (_, week) => week);
  const rows = cohorts.map((cohort) => {
    const { first_week, users } = cohort[0]!;
    const cells = weeks.map((week) => {
      if (week > cohort.at(-1)!.weeks_later) return markup`<td></td>`;
      const active = cohort.find(({ weeks_later }) => weeks_later === week)?.active ?? 0;
      const share = active / users;
      return markup`<td class="${share > 0.6 ? 'dark' : ''}" style="background:${shadeOf(share)}" title="${formatCount(active)} of ${countOf(users, 'user')}">${Math.round(100 * share)}%</td>`;
    });
    return markup`<tr><th>${first_week}</th><td>${formatCount(users)}</td>${cells}</tr>`;
  });
  return markup`<section class="wide"><h2>Retention</h2>
<p>Each row has the users whose first event was in one week, and the share of them who were active so many weeks later. The latest week may not be over.</p>
<div class="scroll"><table class="retention"><tr><th>First week</th><th>Users</th>${weeks.map((week) => markup`<th>${week}</th>`)}</tr>${rows}</table></div></section>`;
}
