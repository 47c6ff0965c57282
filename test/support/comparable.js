/** Rows in a form that is equal whatever the order of the rows or of their columns. */
export const comparable = (rows) =>
  rows
    .map((row) =>
      JSON.stringify(Object.entries(row).sort(), (_, value) => (typeof value === 'bigint' ? String(value) : value)),
    )
    .sort();
