import { commaItemsOf, optional, remembered, rememberedList, repeatable, toggle, whole } from './setting.js';

export const TABLE_SETTINGS = {
  events: remembered(toggle(false, 'Add the table events, with one row for each event.', { flag: '--events' })),
  columns: rememberedList(
    repeatable('A column to add to a table, such as songplays.arm:string=experiment.arm. May be repeated.', {
      flag: '--column <table.name:type=field>',
    }),
    { entriesIn: commaItemsOf, nameOf: (entry) => entry.split(':')[0]!.trim() },
  ),
  retention: {
    months: remembered(
      optional(
        whole(0, 0, "Keep only the events of the clock's month and of this many months before it.", {
          flag: '--retain-months <n>',
        }),
      ),
    ),
  },
};
