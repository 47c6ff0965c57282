// A large lake's commit is too long to hold as one text beside its objects. It is written as ordinary gzipped JSON
// whose `parts` come last, many to a line, and read back a line at a time.
import { createGunzip, gzipSync } from 'node:zlib';

const PARTS_PER_LINE = 1000;
const OPENING = ',"parts":[';
const CLOSING = ']}';

export function gzipJson(content: object): Buffer {
  const { parts, ...rest } = content as { parts?: unknown[] };
  const member = (text: string): Buffer => gzipSync(text, { level: 1 });
  if (!parts || parts.length <= PARTS_PER_LINE) return member(JSON.stringify(content));
  const members = [member(`${JSON.stringify(rest).slice(0, -1)}${OPENING}\n`)];
  for (let start = 0; start < parts.length; start += PARTS_PER_LINE) {
    const items = JSON.stringify(parts.slice(start, start + PARTS_PER_LINE)).slice(1, -1);
    members.push(member(`${start === 0 ? '' : ','}${items}\n`));
  }
  return Buffer.concat([...members, member(CLOSING)]);
}

/** Throws for bytes that are not whole. */
export async function gunzipJson(bytes: Buffer): Promise<unknown> {
  let content: { parts: unknown[] } | undefined;
  let isOpen = false;
  for await (const line of linesIn(bytes)) {
    if (!content) {
      isOpen = line.endsWith(OPENING);
      content = JSON.parse(isOpen ? line + CLOSING : line) as typeof content;
    } else if (line === CLOSING) isOpen = false;
    else content.parts.push(...(JSON.parse(`[${line.replace(/^,/, '')}]`) as unknown[]));
  }
  if (isOpen) throw new SyntaxError('The list of parts has no end.');
  return content;
}

/** Not node:readline, which in later Nodes also ends a line at U+2028, and JSON leaves that as it is. */
async function* linesIn(gzipped: Buffer): AsyncIterable<string> {
  const text = createGunzip({ chunkSize: 2 ** 18 })
    .end(gzipped)
    .setEncoding('utf8');
  let line = '';
  for await (const chunk of text as AsyncIterable<string>) {
    const [rest, ...begun] = chunk.split('\n');
    line += rest;
    for (const next of begun) {
      yield line;
      line = next;
    }
  }
  if (line !== '') yield line;
}
