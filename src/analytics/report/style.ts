// The report's colours and its style sheet, for a wide screen, a phone and paper.
export const COLOURS = { paid: '#3347b0', free: '#62b6cb', other: '#b6bcc8' };

/** From nearly white for 0 to the full colour for 1. */
export const shadeOf = (share: number): string =>
  COLOURS.paid +
  Math.round(12 + 243 * share)
    .toString(16)
    .padStart(2, '0');

export const STYLE = `
* { box-sizing: border-box; }
body { margin: 0; background: #f4f5f8; color: #1b2130; font: 15px/1.45 system-ui, sans-serif; }
main { max-width: 1100px; margin: auto; padding: 32px 20px; display: grid; gap: 16px; grid-template-columns: repeat(2, minmax(0, 1fr)); }
header, footer, .wide { grid-column: 1 / -1; }
h1 { margin: 0; font-size: 28px; letter-spacing: -0.02em; }
h2 { margin: 0; font-size: 17px; }
h3 { margin: 18px 0 4px; font-size: 14px; }
p { margin: 2px 0 12px; }
header p { margin-bottom: 0; }
p, small, th, footer { color: #586176; }
footer { font-size: 13px; overflow-wrap: anywhere; }
section, .figures div { background: white; border: 1px solid #e1e4ec; border-radius: 10px; padding: 18px 20px; break-inside: avoid; }
.figures { display: grid; gap: 16px; grid-template-columns: repeat(4, minmax(0, 1fr)); }
.figures .change { display: block; margin-top: 6px; font-weight: 600; }
.figures b { display: block; font-size: 26px; letter-spacing: -0.02em; }
.chart { position: relative; height: 270px; }
.chart.low { height: 150px; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th { font-weight: 500; font-size: 13px; text-align: left; }
.list td, .list th { padding: 5px 8px 5px 0; }
.list td { border-top: 1px solid #eceef3; }
.list .number { text-align: right; white-space: nowrap; }
.ranking { table-layout: fixed; }
.ranking td { height: 52px; overflow-wrap: anywhere; }
.ranking small { display: block; }
.ranking .rank { width: 28px; color: #586176; }
.ranking .bar { width: 26%; }
.ranking .number { width: 64px; }
.bar div { height: 8px; border-radius: 4px; background: ${COLOURS.paid}; }
.heat { table-layout: fixed; border-collapse: separate; border-spacing: 2px; }
.heat td { height: 26px; padding: 0; border-radius: 3px; }
.heat th { padding: 0; font-size: 12px; }
.heat tr > :first-child { width: 36px; }
.scroll { overflow-x: auto; white-space: nowrap; }
.retention { width: auto; border-collapse: separate; border-spacing: 2px; font-size: 13px; }
.retention td, .retention th { min-width: 60px; padding: 5px 6px; border-radius: 3px; text-align: center; }
.retention tr > :first-child { padding-left: 0; text-align: left; }
.retention .dark { color: white; }
.checks td { vertical-align: top; }
.checks td:last-child { overflow-wrap: anywhere; }
.skipped { color: #586176; }
.accepted { color: #8a5a00; font-weight: 600; }
.failed { color: #b3261e; font-weight: 600; }
@media (max-width: 720px) {
  main { padding: 20px 12px; gap: 12px; grid-template-columns: minmax(0, 1fr); }
  section, .figures div { padding: 14px; }
  .figures { gap: 12px; grid-template-columns: repeat(2, minmax(0, 1fr)); }
  .ranking .bar { width: 14%; }
  .ranking .number { width: 56px; }
  .retention td, .retention th { min-width: 0; padding: 4px; }
  .heat { border-spacing: 1px; }
  .heat td { height: 20px; border-radius: 2px; }
  .list:not(.ranking) { font-size: 13px; }
}
@media print { * { print-color-adjust: exact; } }
`;
