import { readdirSync } from 'node:fs';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** A folder of src/ may import only from those in the rows below its own. */
const LAYERS = [
  ['cli'],
  ['api'],
  ['history'],
  ['controller', 'drain'],
  ['mapper', 'reducer', 'analytics'],
  ['runner'],
  ['publish'],
  ['ledger'],
  ['input'],
  ['columns', 'telemetry'],
  ['store'],
  ['tables', 'config'],
];

const folders = readdirSync(new URL('src', import.meta.url)).filter((name) => !name.endsWith('.ts'));
const unlisted = folders.filter((folder) => !LAYERS.flat().includes(folder));
if (unlisted.length > 0) throw new Error(`Add these folders of src/ to LAYERS: ${unlisted.join(', ')}.`);

const direction = LAYERS.flatMap((layer, depth) =>
  layer.map((folder) => {
    const barred = LAYERS.slice(0, depth + 1)
      .flat()
      .filter((other) => other !== folder);
    const pattern = {
      regex: `^(\\.\\./)+(${barred.join('|')})/`,
      message: 'Imports point one way; see docs/architecture.md.',
    };
    return {
      files: [`src/${folder}/**`],
      rules: barred.length > 0 ? { 'no-restricted-imports': ['error', { patterns: [pattern] }] } : {},
    };
  }),
);

export default defineConfig(
  { ignores: ['dist', 'lake'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': 'error',
      'max-lines': ['error', { max: 350 }],
    },
  },
  direction,
);
