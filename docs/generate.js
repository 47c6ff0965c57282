// Writes what follows from the code: the lists in docs/, and the settings in the chart's schema.
// With --check it changes nothing, and fails if any is stale.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import prettier from 'prettier';
import { QUESTIONS } from '#src/analytics/questions.js';
import { groupBy } from '#src/collections.js';
import { SCHEMA, SETTINGS } from '#src/config/schema.js';
import { isSetting } from '#src/config/setting.js';
import { TIME_COLUMNS, TOPIC_COLUMNS } from '#src/drain/csv/clean.js';
import { schemaOf } from '#src/tables/schema.js';

/** The chart has values of its own for these, or they mean nothing in a pod. */
const SET_BY_CHART =
  /^(input|songs|logs|output|lake|runner|workers|kubernetes|checks\.accept|metrics\.pushgateway|s3\.(endpoint|region)|kafka\.(brokers|tls|sasl)|drain\.(from|raw|clean|follow))$/;

const code = (text) => (text === '' ? '' : `\`${text}\``);
const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

/** Only a list of many entries has a default that is too long for its cell. */
const startsFull = ({ list }) => list?.firstEntries !== undefined;

function settingRow([key, setting]) {
  const { flag = '', doc, choices, isRemembered, isRepeatable } = setting;
  const fallback = startsFull(setting) ? 'below' : code(setting.default);
  return [
    code(key) + (isRemembered ? '\\*' : '') + (isRepeatable ? '…' : ''),
    code(flag.split(' ')[0]),
    choices ? `${fallback || 'none'} (or ${choices.slice(1).map(code).join(', ')})` : fallback,
    doc.replaceAll('_', '\\_'),
  ];
}

function describeTopic([topic, all]) {
  const lists = all
    .filter(([, setting]) => startsFull(setting))
    .map(([key, { list }]) => `${code(key)} starts with ${list.firstEntries.map(code).join(', ')}.`);
  const title = `### ${topic[0].toUpperCase()}${topic.slice(1)}`;
  return [title, table(['Setting', 'Flag', 'Default', 'Meaning'], all.map(settingRow)), ...lists].join('\n\n');
}

const settings = [
  '## All settings',
  'The lake remembers those with a \\*. Those with … are lists: repeat the flag for each entry.',
  ...[...groupBy(SETTINGS, ([, { topic }]) => topic)].map(describeTopic),
].join('\n\n');

const columnRow = ({ name, type, from = [], doc }) => [code(name), type, from.map(code).join(' or '), doc];

const { tables } = schemaOf({ events: true });
const songplays = tables.find(({ name }) => name === 'songplays');
const isAsInSongplays = (column) =>
  songplays.columns.some((other) => isDeepStrictEqual(columnRow(other), columnRow(column)));

function describeTable({ name, rowIs, partitionBy, columns }) {
  const shared = name === 'events' ? columns.filter(isAsInSongplays) : [];
  const sentences = [`One row per ${rowIs}.`];
  if (partitionBy.length > 0) sentences.push(`In folders by ${partitionBy.map(code).join(' and ')}.`);
  if (shared.length > 0)
    sentences.push(`It has ${shared.map(({ name }) => code(name)).join(', ')} as in \`songplays\`, and also these:`);
  const rows = columns.filter((column) => !shared.includes(column)).map(columnRow);
  return `### ${name}\n\n${sentences.join(' ')}\n\n${table(['Column', 'Type', 'Input field', 'Meaning'], rows)}`;
}

const columns = tables.map(describeTable).join('\n\n');

const topics = table(
  ['Topic', 'Columns'],
  [
    ...Object.entries(TOPIC_COLUMNS).map(([kind, all]) => [
      code(SCHEMA.kafka.topics[kind].default),
      all.map(({ name }) => code(name)).join(', '),
    ]),
    ['then, in each', TIME_COLUMNS.map(code).join(', ')],
  ],
);

const questions = table(
  ['Name', 'Question'],
  Object.entries(QUESTIONS).map(([name, { asks }]) => [code(name), asks]),
);

/** The texts that a setting takes beside its own values. An empty one clears what the lake remembers. */
const specialTexts = ({ isRemembered, takesAuto }) => [...(takesAuto ? ['auto'] : []), ...(isRemembered ? [''] : [])];

/** The JSON types of a setting's own values, and the patterns of its texts unless any text will do. */
function ownValues(setting) {
  // A schema's pattern has no flags, so it would refuse capitals that a case-insensitive setting accepts.
  if (setting.pattern?.flags === '')
    return { types: ['string'], patterns: [`^${setting.default}$`, setting.pattern.source] };
  if (setting.expects.startsWith('a whole')) return { types: ['integer'], patterns: [] };
  // Helm's --set passes a fraction as text.
  if (typeof setting.default === 'number') return { types: ['number', 'string'], patterns: ['^\\d*\\.?\\d+$'] };
  if (typeof setting.default === 'boolean') return { types: ['boolean'], patterns: [] };
  return { types: ['string'] };
}

const oneOrMany = (types) => (types.length === 1 ? types[0] : types);

function jsonSchemaOfSetting(setting) {
  const texts = specialTexts(setting);
  if (setting.choices) return { enum: [...setting.choices, ...texts, ...(setting.isRemembered ? [null] : [])] };
  const clearing = setting.isRemembered ? ['string', 'null'] : [];
  if (setting.isRepeatable) {
    const items = setting.accepts(1) ? ['string', 'integer'] : ['string'];
    return { type: [...new Set([...items, 'array', ...clearing])], items: { type: oneOrMany(items) } };
  }
  const { types, patterns } = ownValues(setting);
  const allowed = patterns ? [...patterns, ...texts.map((text) => `^${text}$`)] : [];
  return {
    type: oneOrMany([...new Set([...types, ...clearing])]),
    pattern: [...new Set(allowed)].join('|') || undefined,
  };
}

function jsonSchemaOf(node, path = '') {
  if (isSetting(node)) return jsonSchemaOfSetting(node);
  const open = Object.entries(node).filter(([name]) => !SET_BY_CHART.test(path + name));
  return {
    type: 'object',
    additionalProperties: false,
    properties: Object.fromEntries(open.map(([name, child]) => [name, jsonSchemaOf(child, `${path}${name}.`)])),
  };
}

const between = (content) => (text) =>
  text.replace(/(<!-- generated -->)[^]*(<!-- end -->)/, (_, start, end) => `${start}\n\n${content}\n\n${end}`);

const REWRITES = {
  'settings.md': between(settings),
  'tables.md': between(columns),
  'kafka.md': between(topics),
  'answers.md': between(questions),
  '../helm/values.schema.json': (text) => {
    const schema = JSON.parse(text);
    return JSON.stringify({ ...schema, properties: { ...schema.properties, settings: jsonSchemaOf(SCHEMA) } });
  },
};

for (const [name, rewrite] of Object.entries(REWRITES)) {
  const filepath = fileURLToPath(new URL(name, import.meta.url));
  const before = readFileSync(filepath, 'utf8');
  const after = await prettier.format(rewrite(before), { ...(await prettier.resolveConfig(filepath)), filepath });
  if (after === before) continue;
  if (process.argv.includes('--check')) {
    console.error(`${filepath} is stale. Run npm run docs.`);
    process.exitCode = 1;
  } else writeFileSync(filepath, after);
}
