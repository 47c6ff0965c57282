// The report's charts, which Chart.js draws in the reader's browser.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { ChartConfiguration } from 'chart.js';
import { sumOf } from '../../collections.js';
import { type Audience, type Day, playsAt, type ReportData, withQuietDays } from './data.js';
import { COLOURS } from './style.js';

type Level = keyof typeof COLOURS;

const LABELS: Record<Level, string> = { paid: 'Paid', free: 'Free', other: 'Other' };
const LOOK = {
  animation: false,
  maintainAspectRatio: false,
  locale: 'en-US',
  plugins: { legend: { align: 'start', labels: { boxWidth: 12 } } },
} as const;
const BY_DAY = { ...LOOK, interaction: { mode: 'index', intersect: false } } as const;
const DAY_AXIS = { grid: { display: false }, ticks: { maxRotation: 0, autoSkipPadding: 24 } };

/** Chart.js itself, and the code that draws each chart into the canvas of its name. */
export function chartScript(data: ReportData): string {
  const { audience } = data;
  const charts = {
    days: playsByDay(data),
    levels: sharesByLevel(data),
    active: audience?.activeUsers.length ? activeUsers(audience) : undefined,
  };
  const folder = dirname(createRequire(import.meta.url).resolve('chart.js'));
  const library = readFileSync(join(folder, 'chart.umd.min.js'), 'utf8').replace(/^\/\/# sourceMappingURL.*/m, '');
  return `${library}\nfor (const [id, chart] of Object.entries(${JSON.stringify(charts).replaceAll('<', '\\u003c')})) new Chart(id, chart);`;
}

function barsByLevel(days: Day[], valuesAt: (level: Level) => number[]): ChartConfiguration<'bar'>['data']['datasets'] {
  const shown = (['paid', 'free', 'other'] as const).filter((level) => level !== 'other' || playsAt(days, level) > 0);
  return shown.map((level) => ({
    label: LABELS[level],
    backgroundColor: COLOURS[level],
    maxBarThickness: 48,
    data: valuesAt(level),
  }));
}

function playsByDay({ days }: ReportData): ChartConfiguration<'bar'> {
  return {
    type: 'bar',
    data: {
      labels: days.map(({ date }) => date),
      datasets: barsByLevel(days, (level) => days.map((day) => day[level])),
    },
    options: {
      ...BY_DAY,
      scales: { x: { ...DAY_AXIS, stacked: true }, y: { stacked: true, ticks: { precision: 0 } } },
    },
  };
}

function sharesByLevel({ days, levels, totals }: ReportData): ChartConfiguration<'bar'> {
  const levelOf = (name: string | null): Level => (name === 'paid' || name === 'free' ? name : 'other');
  const usersAt = (level: Level): number => sumOf(levels, (row) => (levelOf(row.level) === level ? row.users : 0));
  const percent = (part: number, whole: number): number => Math.round((1000 * part) / (whole || 1)) / 10;
  const sharesAt = (level: Level): number[] => [
    percent(usersAt(level), totals.listeners),
    percent(playsAt(days, level), totals.plays),
  ];
  return {
    type: 'bar',
    data: { labels: ['Listeners', 'Plays'], datasets: barsByLevel(days, sharesAt) },
    options: {
      ...LOOK,
      indexAxis: 'y',
      scales: {
        x: { stacked: true, max: 100, ticks: { stepSize: 25, format: { style: 'unit', unit: 'percent' } } },
        y: { stacked: true, grid: { display: false } },
      },
    },
  };
}

function activeUsers(audience: Audience): ChartConfiguration<'line'> {
  const days = withQuietDays(
    audience.activeUsers,
    ({ day }) => day,
    (day) => ({ day, users: 0, users_7d: 0, users_28d: 0 }),
  );
  const lines = [
    { column: 'users', label: 'On the day', colour: COLOURS.paid },
    { column: 'users_7d', label: 'In 7 days', colour: COLOURS.free },
    { column: 'users_28d', label: 'In 28 days', colour: COLOURS.other },
  ] as const;
  const datasets = lines.map(({ column, label, colour }) => ({
    label,
    borderColor: colour,
    backgroundColor: colour,
    pointRadius: days.length > 1 ? 0 : 4,
    data: days.map((day) => day[column]),
  }));
  return {
    type: 'line',
    data: { labels: days.map(({ day }) => day), datasets },
    options: { ...BY_DAY, scales: { x: DAY_AXIS, y: { beginAtZero: true, ticks: { precision: 0 } } } },
  };
}
