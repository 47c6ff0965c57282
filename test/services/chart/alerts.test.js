import { join } from 'node:path';
import { writeFiles } from '../../support/files.js';
import { exec } from '../../support/process.js';
import { debianProgram } from '../../support/tools.js';
import { KAFKA, PLACES, render } from './render.js';

const MINUTES = 30 * 60;
const [MINE, OTHER] = ['prod-sparkify-etl.default', 'staging-sparkify-etl.default'];

const steady = (value) => `${value}x${MINUTES}`;
/** A time of last success that keeps up with the clock. */
const FRESH = `0+60x${MINUTES}`;

/** By `command gauge labels`, a value for each minute in promtool's notation. */
const HEALTHY = {
  'run last_success_timestamp_seconds': FRESH,
  'run reject_ratio': steady(0.001),
  'run check_failed check="volume"': steady(0),
  'run newest_play_timestamp_seconds': FRESH,
  'run input_findings kind="unreadable"': steady(0),
  'run missing_input_files fate="kept"': steady(12),
  'run missing_input_files fate="held"': steady(0),
  'run missing_input_files fate="dropped"': steady(0),
  'drain last_success_timestamp_seconds': FRESH,
  'drain reject_ratio': steady(0),
  'drain drain_lag_messages topic="listen_events"': steady(500),
  'drain drain_losses': steady(0),
};

function seriesOf(gauges, instance) {
  return Object.entries(gauges)
    .filter(([, values]) => values !== undefined)
    .map(([key, values]) => {
      const [command, name, ...own] = key.split(' ');
      const labels = ['job="sparkify-etl"', `instance="${instance}"`, `command="${command}"`, ...own];
      return { series: `sparkify_${name}{${labels}}`, values };
    });
}

describe("the chart's alerts, in promtool", () => {
  const metrics = { prometheusRule: { enabled: true, alertLabels: { team: 'data' } } };
  const rulesOf = async (values) =>
    (await render({ ...values, metrics }, { release: 'prod' })).one('PrometheusRule').spec;
  let rules;
  before(async () => (rules = await rulesOf({ ...PLACES, kafka: KAFKA })));

  /** `firing` has, for some points in time, the one alert that fires then, or null. */
  async function assertFiring(series, firing, spec = rules) {
    const checks = Object.entries(firing).map(([time, alert]) => ({
      expr: 'count by (alertname, team) (ALERTS{alertstate="firing"})',
      eval_time: time,
      exp_samples: alert ? [{ labels: `{alertname="${alert}",team="data"}`, value: 1 }] : [],
    }));
    const test = {
      rule_files: ['rules.json'],
      tests: [{ interval: '1m', input_series: series, promql_expr_test: checks }],
    };
    const folder = writeFiles({ 'rules.json': JSON.stringify(spec), 'test.json': JSON.stringify(test) });
    await exec(await debianProgram('promtool', 'prometheus'), ['test', 'rules', join(folder, 'test.json')]);
  }

  for (const [what, change, firing] of [
    [
      'no run succeeds',
      { 'run last_success_timestamp_seconds': steady(0) },
      { '25h': null, '27h': 'SparkifyRunStale' },
    ],
    [
      'no run ever did',
      { 'run last_success_timestamp_seconds': undefined },
      { '25h': null, '27h': 'SparkifyRunStale' },
    ],
    [
      'no drain succeeds',
      { 'drain last_success_timestamp_seconds': steady(0) },
      { '50m': null, '70m': 'SparkifyDrainStale' },
    ],
    [
      'no drain ever did',
      { 'drain last_success_timestamp_seconds': undefined },
      { '50m': null, '70m': 'SparkifyDrainStale' },
    ],
    [
      'the drain lags',
      { 'drain drain_lag_messages topic="listen_events"': steady(2e5) },
      { '20m': null, '40m': 'SparkifyDrainLag' },
    ],
    ['a drain rejects all', { 'drain reject_ratio': steady(1) }, { '5m': 'SparkifyRejects' }],
    ['a run rejects 5%', { 'run reject_ratio': steady(0.05) }, { '5m': 'SparkifyRejects' }],
    [
      'one drain meets a loss',
      { 'drain drain_losses': `1x15 ${steady(0)}` },
      { '12h': 'SparkifyDrainLoss', '25h': null },
    ],
    ['a check fails', { 'run check_failed check="volume"': steady(1) }, { '5m': 'SparkifyCheckFailed' }],
    [
      'no newer play is published',
      { 'run newest_play_timestamp_seconds': steady(-40 * 3600) },
      { '19h': null, '21h': 'SparkifyPlaysStale' },
    ],
    ['input is dropped', { 'run missing_input_files fate="dropped"': steady(1) }, { '5m': 'SparkifyInputLost' }],
    ['input is held', { 'run missing_input_files fate="held"': steady(1) }, { '5m': 'SparkifyInputLost' }],
    ['input is unreadable', { 'run input_findings kind="unreadable"': steady(1) }, { '5m': 'SparkifyInputSuspect' }],
  ]) {
    it(`fire when ${what}, however well another release does`, () =>
      assertFiring([...seriesOf({ ...HEALTHY, ...change }, MINE), ...seriesOf(HEALTHY, OTHER)], firing));
  }

  it("are silent while all is well, whatever another release's gauges say", () => {
    const failing = Object.fromEntries(
      Object.keys(HEALTHY).map((key) => [key, steady(key.includes('seconds') ? 0 : 1e6)]),
    );
    return assertFiring([...seriesOf(HEALTHY, MINE), ...seriesOf(failing, OTHER)], { '5m': null, '29h': null });
  });

  it('leave old plays alone where that alert is turned off', async () => {
    const off = { prometheusRule: { ...metrics.prometheusRule, stalePlaysSeconds: 0 } };
    const { spec } = (await render({ ...PLACES, metrics: off }, { release: 'prod' })).one('PrometheusRule');
    await assertFiring(
      seriesOf({ ...HEALTHY, 'run newest_play_timestamp_seconds': steady(-1e6) }, MINE),
      { '5m': null },
      spec,
    );
  });

  it('expect no run of a drain that is installed alone, and no drain without Kafka', async () => {
    const only = (command) => seriesOf(HEALTHY, MINE).filter(({ series }) => series.includes(`command="${command}"`));
    await assertFiring(only('drain'), { '29h': null }, await rulesOf({ kafka: KAFKA }));
    await assertFiring(only('run'), { '29h': null }, await rulesOf(PLACES));
  });
});
