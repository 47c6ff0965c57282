// The table users, which is made from the events.
import type { KeyedTable } from './table.js';

export const users: KeyedTable = {
  name: 'users',
  version: 2,
  rowIs: 'user in any event, as of their latest event that has a level',
  key: 'user_id',
  partitionBy: [],
  columns: [
    { name: 'user_id', type: 'int64', doc: 'The user', from: ['userId'] },
    { name: 'first_name', type: 'string', doc: 'Given name', from: ['firstName'] },
    { name: 'last_name', type: 'string', doc: 'Family name', from: ['lastName'] },
    { name: 'gender', type: 'string', doc: 'F or M', from: ['gender'], spellings: ['F', 'M'] },
    { name: 'level', type: 'string', doc: 'free or paid', from: ['level'], spellings: ['free', 'paid'] },
  ],
  build: {
    kind: 'latestByKey',
    input: 'logs',
    prefer: [
      { column: 'level', isPresent: true },
      { column: 'start_time', descending: true },
      { column: 'session_id', descending: true },
      { column: 'item_in_session', descending: true },
    ],
  },
};
