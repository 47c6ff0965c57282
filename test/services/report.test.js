/* global Chart, document, window */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { tempFolder, writeFiles } from '../support/files.js';
import { exec, sparkifyJson, sparkifyOk } from '../support/process.js';
import { DAY_MS, NOON, play, plays, sampleInput } from '../support/records.js';
import { debianTools } from '../support/tools.js';

const MARKUP = '</script><img src=x onerror="window.ran=1"><script>window.ran=1</script><!-- & ' + 'long'.repeat(40);

describe('the report, in Chromium', () => {
  let browser;
  before(async () => {
    await debianTools({ chromium: 'chromium' });
    const executablePath = (await exec('sh', ['-c', 'command -v chromium'])).trim();
    browser = await chromium.launch({
      executablePath,
      args: ['--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND'],
    });
  });
  after(() => browser?.close());

  /** Opens the report of an input at two widths, and gives what the page holds. */
  async function open(input, ...flags) {
    const [lake, file] = [tempFolder(), join(tempFolder(), 'report.html')];
    const report = await sparkifyJson(['run', '--input', input, '--output', lake, ...flags]);
    await sparkifyOk(['report', '--lake', lake, '--out', file]);
    let content;
    for (const width of [1280, 360]) {
      const [page, troubles] = [await browser.newPage({ viewport: { width, height: 800 }, offline: true }), []];
      page.on('pageerror', (error) => troubles.push(error)).on('console', (line) => troubles.push(line.text()));
      page.on('request', (request) => request.url().startsWith('file:') || troubles.push(request.url()));
      await page.goto(pathToFileURL(file).href);
      content = await page.evaluate(() => ({
        text: document.body.innerText,
        plotted: Chart.getChart('days')
          .data.datasets.flatMap(({ data }) => data)
          .reduce((a, b) => a + b),
        active: Chart.getChart('active')?.data.datasets.map(({ data }) => data),
        heat: [...document.querySelectorAll('.heat td')].map(({ title }) => Number(/: (\d+)/.exec(title)[1])),
        troubles: [window.ran, document.images.length, document.documentElement.scrollWidth > window.innerWidth].filter(
          Boolean,
        ),
      }));
      assert.deepEqual([...troubles, ...content.troubles], []);
      await page.close();
    }
    const { rows } = report.tables.songplays;
    assert.deepEqual(
      [content.plotted, content.heat.length, content.heat.reduce((a, b) => a + b)],
      [rows, 7 * 24, rows],
    );
    return content;
  }

  it('shows markup in a title as text, and the rejects by reason', async () => {
    const hits = plays(200).map((record) => ({ ...record, song: MARKUP, artist: MARKUP }));
    const { text } = await open(
      writeFiles({ 'log_data/hits.json': [...hits, play({ ts: 'soon' })] }, await sampleInput()),
    );
    assert.equal(text.split(MARKUP).length - 1, 3);
    assert.match(text, /Rejects by reason\s+bad_value\s+1/);
  });

  it('shows active users, conversion, churn and retention, in a lake with events', async () => {
    const later = (days, changes) => play({ ts: NOON + days * DAY_MS, ...changes });
    const events = [
      play(),
      play({ userId: 2 }),
      later(1, { level: 'paid' }),
      later(8, { userId: 2, page: 'Cancellation Confirmation', song: null }),
    ];
    const { text, active } = await open(writeFiles({ 'log_data/e.json': events }), '--events');
    assert.deepEqual(active, [[2, 1, 0, 0, 0, 0, 0, 0, 1], [2, 2, 2, 2, 2, 2, 2, 1, 1], Array(9).fill(2)]);
    assert.match(text, /Cancelled\s+2018-11\s+2\s+2\s+1\s+0\s+1\s[^]*2018-11-12\s+2\s+100%\s+50%/);
  });

  it('makes sense for a lake of one play', async () => {
    const { text } = await open(
      writeFiles({ 'log_data/e.json': [play({ userId: '', length: null, level: null })] }),
      '--events',
    );
    assert.match(text, /15 November 2018\. [^]*Thursday at 12:00, with 1 play\./);
    assert.doesNotMatch(text, /NaN|undefined|null/);
  });
});
