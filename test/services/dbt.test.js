import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder, writeFiles } from '../support/files.js';
import { runJob } from '../support/pipeline.js';
import { sparkifyOk, start } from '../support/process.js';
import { DAY_MS, play, song } from '../support/records.js';
import { pythonTool } from '../support/tools.js';

describe('ddl --dialect dbt, in dbt-duckdb @long', () => {
  /** A dbt project over a lake whose newest play is `ageDays` old. */
  async function projectOf(ageDays) {
    const input = writeFiles({
      'song_data/s.json': [song()],
      'log_data/e.json': [play({ ts: Date.now() - ageDays * DAY_MS, on: 1 })],
    });
    const output = join(tempFolder(), "it's {{ 1 }} $lake");
    await runJob({ input, output, events: true, columns: ['events.on:int32=on'] });
    const project = writeFiles({
      'dbt_project.yml': 'name: music\nprofile: music\nflags:\n  send_anonymous_usage_stats: false\n',
      'profiles.yml': 'music:\n  target: dev\n  outputs:\n    dev:\n      type: duckdb\n      path: music.duckdb\n',
      'models/sources.yml': await sparkifyOk(['ddl', '--lake', output, '--dialect', 'dbt']),
      'models/plays.sql': "select * from {{ source('sparkify', 'songplays') }}",
    });
    const program = await pythonTool('dbt', 'test/support/dbt-requirements.txt');
    const dbt = (...args) => start(program, ['--warn-error', ...args], { cwd: project, env: { DO_NOT_TRACK: '1' } });
    return { dbt, resultsIn: (file) => JSON.parse(readFileSync(join(project, 'target', file), 'utf8')).results };
  }

  it('builds a model on the tables, and passes the tests of their keys and freshness', async () => {
    const { dbt, resultsIn } = await projectOf(1);
    for (const args of [['build'], ['source', 'freshness']]) {
      const { code, stdout } = await dbt(...args);
      assert.equal(code, 0, stdout);
      if (args[0] === 'build')
        assert.equal(resultsIn('run_results.json').filter(({ status }) => status === 'pass').length, 10);
    }
    assert.deepEqual(
      resultsIn('sources.json').map(({ status }) => status),
      ['pass', 'pass', 'pass'],
    );
  });

  it('finds a stale lake stale', async () => {
    const { dbt, resultsIn } = await projectOf(10);
    assert.equal((await dbt('source', 'freshness')).code, 1);
    assert.deepEqual(
      resultsIn('sources.json').map(({ status }) => status),
      ['error', 'error', 'error'],
    );
  });
});
