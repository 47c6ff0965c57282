// The report's sections on who is active, who pays and who comes back.
import { groupBy } from '../../collections.js';
import { countOf, formatCount } from '../../text.js';
import type { Audience, ReportData } from './data.js';
import { longDate, markup, type Markup } from './html.js';
import { shadeOf } from './style.js';

/** The page shows the latest of each. `ask` gives them all. */
const SHOWN = { months: 12, cohorts: 12 };

export function audienceSections({ audience }: ReportData): Markup {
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

const numberCells = (tag: 'td' | 'th', texts: readonly string[]): Markup[] =>
  texts.map((text) => markup`<${tag} class="number">${text}</${tag}>`);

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
