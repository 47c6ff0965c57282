import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { ChartConfiguration } from 'chart.js';
import { sumOf } from '../../collections/counts.js';
import { playsAt, type ReportData } from './data.js';
import { COLOURS } from './style.js';

type Level = keyof typeof COLOURS;

const LABELS: Record<Level, string> = { paid: 'Paid', free: 'Free', other: 'Other' };
const LOOK = {
  animation: false,
  maintainAspectRatio: false,
  locale: 'en-US',
  plugins: { legend: { align: 'start', labels: { boxWidth: 12 } } },
} as const;

/** Chart.js itself, and the code that draws into the canvases `days` and `levels`. */
export function chartScript({ days, levels, totals }: ReportData): string {
  const usersAt = (level: Level): number =>
    sumOf(levels, (row) =>
      (row.level === 'paid' || row.level === 'free' ? row.level : 'other') === level ? row.users : 0,
    );
  const shown = (['paid', 'free', 'other'] as const).filter((level) => level !== 'other' || playsAt(days, level) > 0);
  const series = (data: (level: Level) => number[]): ChartConfiguration<'bar'>['data']['datasets'] =>
    shown.map((level) => ({
      label: LABELS[level],
      backgroundColor: COLOURS[level],
      maxBarThickness: 48,
      data: data(level),
    }));
  const percent = (part: number, whole: number): number => Math.round((1000 * part) / (whole || 1)) / 10;
  const charts: Record<string, ChartConfiguration<'bar'>> = {
    days: {
      type: 'bar',
      data: { labels: days.map(({ date }) => date), datasets: series((level) => days.map((day) => day[level])) },
      options: {
        ...LOOK,
        interaction: { mode: 'index', intersect: false },
        scales: {
          x: { stacked: true, grid: { display: false }, ticks: { maxRotation: 0, autoSkipPadding: 24 } },
          y: { stacked: true, ticks: { precision: 0 } },
        },
      },
    },
    levels: {
      type: 'bar',
      data: {
        labels: ['Listeners', 'Plays'],
        datasets: series((level) => [
          percent(usersAt(level), totals.listeners),
          percent(playsAt(days, level), totals.plays),
        ]),
      },
      options: {
        ...LOOK,
        indexAxis: 'y',
        scales: {
          x: { stacked: true, max: 100, ticks: { stepSize: 25, format: { style: 'unit', unit: 'percent' } } },
          y: { stacked: true, grid: { display: false } },
        },
      },
    },
  };
  const folder = dirname(createRequire(import.meta.url).resolve('chart.js'));
  const library = readFileSync(join(folder, 'chart.umd.min.js'), 'utf8').replace(/^\/\/# sourceMappingURL.*/m, '');
  return `${library}\nfor (const [id, chart] of Object.entries(${JSON.stringify(charts).replaceAll('<', '\\u003c')})) new Chart(id, chart);`;
}
