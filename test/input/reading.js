// Reads bytes as one stored file, without a store or a run.
import { loadSettings } from '#src/config/load.js';
import { schemaOf } from '#src/tables/schema.js';
import { InputReader } from '#src/input/input-reader.js';
import { jsonAsWritten } from '#src/input/json/parse.js';

/** A stored file whose bytes arrive in chunks of `sizes`. */
export function fileOf(bytes, key, sizes = [65_536]) {
  function* read({ start = 0, end = bytes.length } = {}) {
    for (let at = start, turn = 0; at < Math.min(end, bytes.length);)
      yield Buffer.from(bytes.subarray(at, (at = Math.min(end, at + sizes[turn++ % sizes.length]))));
  }
  return { name: key, size: bytes.length, read };
}

/** The ranges between the cuts; without cuts, the one range that stands for the whole file. */
export function rangesOf(size, cuts) {
  const edges = cuts && [...new Set([0, ...cuts.map((cut) => cut % size), size])].sort((a, b) => a - b);
  return edges?.slice(1).map((end, index) => ({ start: edges[index], end })) ?? [undefined];
}

function textOf(source) {
  if (Buffer.isBuffer(source)) return source.toString();
  return source.readDigits ? jsonAsWritten(source, [], source.value) : source.text;
}

/** What an InputReader makes of a file, summed over its pieces. Rows are objects, by column name. */
export async function readFile(file, { kind = 'logs', flags, cuts } = {}) {
  const result = { rows: [], notPlays: 0, rejects: [], files: 0, skipped: 0, damaged: [], findings: [] };
  let name;
  const sink = {
    open: (opened) => (name = opened),
    row: (row) => result.rows.push(Object.fromEntries(reader.typed.columns.map(({ name }, at) => [name, row[at]]))) > 0,
    notPlay: () => ++result.notPlays > 0,
    reject: ({ reason }, source, line) => result.rejects.push({ reason, file: name, line, text: textOf(source) }),
    pause() {},
    nextSurroundings: () => ({}),
  };
  const schema = schemaOf({ songPartitions: 'year' });
  const reader = new InputReader(kind, { read: loadSettings({ flags }).read, schema }, sink);
  for (const range of rangesOf(file.size, cuts)) {
    const outcome = await reader.read(file, range);
    for (const count of ['files', 'skipped']) result[count] += outcome[count];
    result.damaged.push(...outcome.damaged);
    result.findings.push(...outcome.findings);
  }
  return result;
}

export const readBytes = (key, content, options) => readFile(fileOf(Buffer.from(content), key), options);

export const kindsOf = ({ findings }) => findings.map(({ kind }) => kind);

export const causesOf = ({ findings }) => findings.map(({ kind, file, cause }) => `${kind} ${file}: ${cause}`);
