// The table time, which splits the moment of each play into its parts in UTC.
import type { Table } from './table.js';

export const time: Table = {
  name: 'time',
  version: 2,
  rowIs: 'distinct start_time of a play',
  key: 'start_time',
  partitionBy: ['year', 'month'],
  build: { kind: 'byTime', stream: 'plays' },
  columns: [
    { name: 'start_time', type: 'timestamp', doc: 'The moment' },
    { name: 'hour', type: 'int32', doc: '0 to 23', ofTime: 'hour' },
    { name: 'day', type: 'int32', doc: 'Of the month', ofTime: 'day' },
    { name: 'week', type: 'int32', doc: 'As ISO 8601 counts them', ofTime: 'week' },
    { name: 'weekday', type: 'int32', doc: '1 is Monday', ofTime: 'weekday' },
    { name: 'week_year', type: 'int32', doc: 'The year that week belongs to; group by both', ofTime: 'weekYear' },
    { name: 'year', type: 'int32', doc: 'The calendar year', ofTime: 'year' },
    { name: 'month', type: 'int32', doc: '1 to 12', ofTime: 'month' },
  ],
};
