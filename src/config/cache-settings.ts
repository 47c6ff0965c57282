import { MIB, text, type ValuesOf, whole } from './setting.js';

export const CACHE_SETTINGS = {
  folder: text('', 'Where query, ask and report keep table files from S3. Default: ~/.cache/sparkify-etl/lakes.'),
  bytes: whole(4096 * MIB, 0, 'The most that is kept there; 0 keeps nothing.'),
};

export type CacheSettings = ValuesOf<typeof CACHE_SETTINGS>;
