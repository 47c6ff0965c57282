// Writes what follows from the code: the lists in docs/, and the settings in the chart's schema.
// With --check it changes nothing, and fails if any is stale.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import prettier from 'prettier';
import { QUESTIONS } from '#src/analytics/questions/questions.js';
import { SCHEMA, SETTINGS } from '#src/config/schema.js';
import { isSetting } from '#src/config/setting.js';
import { TIME_COLUMNS, TOPIC_COLUMNS } from '#src/drain/csv/topics.js';
import { schemaOf } from '#src/tables/schema.js';

/** The chart has values of its own for these, or they mean nothing in a pod. */
const SET_BY_CHART =
  /^(input|songs|logs|output|lake|runner|workers|kubernetes|checks\.accept|metrics\.pushgateway|s3\.(endpoint|region)|kafka\.(brokers|tls|sasl)|drain\.(from|raw|clean|follow))$/;

const code = (text) => (text === '' ? '' : `\`${text}\``);
const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
const choicesOf = ({ expects }) =>
  expects.startsWith('one of') ? JSON.parse(`[${expects.slice('one of'.length)}]`) : undefined;

const settings = table(
  ['Setting', 'Flag', 'Default', 'Remembered', 'Meaning'],
  [...SETTINGS].map(([key, setting]) => {
    const choices = choicesOf(setting) ? ` One of ${choicesOf(setting).filter(Boolean).map(code).join(', ')}.` : '';
    return [
      code(key),
      code(setting.flag?.split(' ')[0] ?? ''),
      code(setting.default),
      setting.isRemembered ? 'yes' : '',
      setting.doc.replaceAll('_', '\\_') + choices,
    ];
  }),
);

const columns = schemaOf({ events: true })
  .tables.map(({ name, rowIs, partitionBy, columns }) => {
    const folders = partitionBy.length > 0 ? ` In folders by ${partitionBy.map(code).join(' and ')}.` : '';
    const rows = columns.map((column) => [
      code(column.name),
      column.type,
      (column.from ?? []).map(code).join(' or '),
      column.doc,
    ]);
    return `### ${name}\n\nOne row per ${rowIs}.${folders}\n\n${table(['Column', 'Type', 'Input field', 'Meaning'], rows)}`;
  })
  .join('\n\n');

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

function jsonSchemaOfValue(setting) {
  if (choicesOf(setting)) return { enum: choicesOf(setting) };
  if (setting.expects.endsWith('or "auto"')) return { type: ['integer', 'string'], pattern: '^auto$' };
  // A schema's pattern has no flags, so it would refuse capitals that a case-insensitive setting accepts.
  if (setting.shape?.flags === '') return { type: 'string', pattern: `^${setting.default}$|${setting.shape.source}` };
  if (setting.expects.startsWith('a whole')) return { type: 'integer' };
  // Helm's --set passes a fraction as text.
  if (typeof setting.default === 'number') return { type: ['number', 'string'], pattern: '^\\d*\\.?\\d+$' };
  return { type: typeof setting.default };
}

function jsonSchemaOf(node, path = '') {
  // An empty value clears a setting that the lake remembers.
  if (node.isRepeatable) {
    const item = node.accepts(1) ? ['string', 'integer'] : 'string';
    return { type: [item, 'array', ...(node.isRemembered ? ['null'] : [])].flat(), items: { type: item } };
  }
  if (node.isRemembered && choicesOf(node)) return { enum: [...choicesOf(node), '', null] };
  if (node.isRemembered && node.shape) return { ...jsonSchemaOfValue(node), type: ['string', 'null'] };
  if (node.isRemembered) return { type: [jsonSchemaOfValue(node).type, 'string', 'null'], maxLength: 0 };
  if (isSetting(node)) return jsonSchemaOfValue(node);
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
