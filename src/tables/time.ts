import { dayOf, hourOf, monthOf, weekdayOf, weekOf, yearOf } from './calendar.js';
import type { Table } from './table.js';

export const time: Table = {
  name: 'time',
  rowIs: 'distinct start_time of a play',
  key: 'start_time',
  partitionBy: ['year', 'month'],
  growsWithEvents: true,
  columns: [
    { name: 'start_time', type: 'timestamp', doc: 'The moment' },
    { name: 'hour', type: 'int32', doc: '0 to 23', ofTime: hourOf },
    { name: 'day', type: 'int32', doc: 'Of the month', ofTime: dayOf },
    { name: 'week', type: 'int32', doc: 'As ISO 8601 counts them', ofTime: weekOf },
    { name: 'weekday', type: 'int32', doc: '1 is Monday', ofTime: weekdayOf },
    { name: 'year', type: 'int32', doc: 'The calendar year', ofTime: yearOf },
    { name: 'month', type: 'int32', doc: '1 to 12', ofTime: monthOf },
  ],
};
