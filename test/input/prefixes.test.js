import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { jsonLines, toJson } from '../support/files.js';
import { play, plays } from '../support/records.js';
import { causesOf, fileOf, readBytes, readFile } from './reading.js';

const PLAYS = plays(12);
const { rows: ROWS } = await readBytes('a.json', jsonLines(PLAYS));
const linesOf = (write) => PLAYS.map((record) => `${write(toJson(record))}\n`).join('');

describe('text before the JSON of each line', () => {
  const LOGGERS = {
    Fluentd: (json) => `2024-03-01T10:00:00+00:00\tapp.events\t${json}`,
    'Fluent Bit': (json) => `app.events: [1709287200.5, ${json}]`,
    'a container runtime': (json) => `2024-03-01T10:00:00.1Z stdout F ${json}`,
    'kubectl logs --prefix': (json) => `[pod/web-1/app] ${json}`,
    'docker compose, in colour': (json) => `\x1b[36mweb-1  |\x1b[0m \x1b[32m${json}\x1b[0m`,
    'kafka-console-consumer': (json) => `CreateTime:1709287200000\tPartition:0\tnull\t${json}`,
    "kcat, with Schema Registry's framing": (json) => `7:\0\0\0\0\x01${json}`,
    syslog: (json) => `<14>1 2024-03-01T10:00:00Z web app 7 - [meta sequenceId="1"] ${json}`,
    Monolog: (json) => `[2024-03-01 10:00:00] app.INFO: play ${json} [] []\r`,
    "Ruby's Logger": (json) => `I, [2024-03-01T10:00:00.1 #7]  INFO -- : ${json}`,
    'Log4j, with its context': (json) => `10:00:00 [main] {} {user=7} INFO  c.s.Café - ${json}`,
    'a thread in braces': (json) => `{main} ${json}`,
    'a web server': (json) => `"POST /events HTTP/1.1" 200 ${json}`,
    'server-sent events': (json) => `data: ${json}\n`,
    'JSON text sequences': (json) => `\x1e${json}`,
    'a count and a comma': (json) => `1,${json}`,
    'a logger that quotes': (json) => `INFO ${JSON.stringify(json)}`,
    'a logger that indents': (json) => `INFO ${JSON.stringify(JSON.parse(json), null, 2)}`,
    "a logger inside Docker's envelope": (json) => toJson({ log: `10:00:00 INFO ${json}\n`, stream: 'stdout' }),
    Filebeat: (json) => toJson({ log: { offset: 0, file: { path: '/a' } }, message: `INFO ${json}` }),
  };
  for (const [logger, write] of Object.entries(LOGGERS)) {
    it(`is passed over, from ${logger}`, async () => {
      const bytes = Buffer.from(linesOf(write));
      const files = [fileOf(bytes, 'a.json', [1025, 1, 7]), fileOf(bytes, 'a'), fileOf(gzipSync(bytes), 'a.log.gz')];
      for (const file of files) {
        const { rows, notPlays, rejects, findings } = await readFile(file, { cuts: [2000] });
        assert.deepEqual({ rows, notPlays, rejects, findings }, { rows: ROWS, notPlays: 0, rejects: [], findings: [] });
      }
    });
  }

  it('may follow a Kafka key that is JSON, or a line with no JSON', async () => {
    assert.deepEqual(
      (
        await readBytes(
          'a.json',
          linesOf((json) => `{"id":7} - ${json}`),
        )
      ).rows,
      ROWS,
    );
    const found = await readBytes('a.json', `[INFO] Starting\n${linesOf((json) => `[INFO] ${json}`)}`);
    assert.deepEqual([found.rows, found.rejects.map(({ text }) => text)], [ROWS, ['INFO] Starting']]);
  });

  const record = toJson(play());
  for (const [name, line] of Object.entries({
    'the end of a record': `ng":"A","userId":7}${record}`,
    'a record as Python prints it': `{'page': 'NextSong'} ${record}`,
    'binary data': `\x01\x02\x03${record}`,
    'a record that is cut off': `INFO ${record.slice(0, 50)}`,
  })) {
    it(`does not hide ${name}`, async () => {
      const { rejects } = await readBytes('a.json', `${record}\n${line}\n`);
      assert.deepEqual(
        rejects.map(({ line }) => line),
        [2],
      );
    });
  }

  it('does not make a play of one that a script quotes', async () => {
    const found = await readBytes('make.sh', `echo '${record}' > a.json\n`);
    assert.deepEqual([found.rows, causesOf(found)], [[], ['skipped make.sh: it holds no events in JSON']]);
  });
});
