import { dirname, join } from 'node:path';
import { tempFolder } from './files.js';
import { exec, ROOT } from './process.js';
import { pythonTool } from './tools.js';

/** Runs a script that takes a job as JSON on stdin, and prints its answer as JSON on the last line. It may start Spark. */
export async function runPythonReader(script, job, requirements) {
  const python = await pythonTool('python', requirements);
  const printed = await exec(python, [join(ROOT, script)], {
    cwd: tempFolder(),
    input: JSON.stringify(job),
    env: {
      TZ: 'UTC',
      PYTHONPATH: join(ROOT, 'test/support'),
      PYTHONDONTWRITEBYTECODE: '1',
      SPARK_LOCAL_IP: '127.0.0.1',
      PYSPARK_PYTHON: python,
      PATH: `${dirname(python)}:${process.env.PATH}`,
    },
  });
  return JSON.parse(printed.trim().split('\n').at(-1));
}
