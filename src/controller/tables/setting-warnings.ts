import { type Commit, droppedTables, keepsFromMsOf, omittedFieldsOf, schemaOfCommit } from '../../commits/commit.js';
import { isoDateOf } from '../../tables/calendar.js';
import { countOf, nameSome } from '../../text/format.js';

/** What an operator should know of the settings that differ between two commits. */
export function warningsOnSettings(next: Commit, last: Commit): string[] {
  const warnings: string[] = [];
  if (next.cause === 'run' && last.history?.settings.repairText && !next.history!.settings.repairText) {
    warnings.push(
      'Text is no longer repaired, as --repair-text was left out. The lake does not remember it, so give it on every run.',
    );
  }
  for (const { name } of droppedTables(last, schemaOfCommit(next))) warnings.push(`The table ${name} is deleted.`);
  const removed = next.cause === 'run' ? removedColumns(next, last) : [];
  if (removed.length > 0) {
    warnings.push(
      `The tables lose ${nameSome(removed)}, as a list of --column replaces the one before. To keep a column, give it again.`,
    );
  }
  const storedAgain = omittedFieldsOf(last).filter((field) => !omittedFieldsOf(next).includes(field));
  if (storedAgain.length > 0) {
    warnings.push(
      `The lake stores ${storedAgain.join(' and ')} again, as a list of --omit-field replaces the one before.`,
    );
  }
  const excludedIn = ({ history }: Commit): string[] => history?.settings.excludedUsers ?? [];
  const returning = excludedIn(last).filter((id) => !excludedIn(next).includes(id));
  if (next.cause === 'run' && returning.length > 0 && excludedIn(next).length > 0) {
    warnings.push(
      `The tables take back ${countOf(returning.length, 'excluded user')}, as a list of --exclude-user replaces the one before.`,
    );
  }
  const monthsOf = ({ history }: Commit): unknown => history?.remembered?.['retention.months'];
  if (monthsOf(next) !== monthsOf(last) && keepsFromMsOf(next) > keepsFromMsOf(last)) {
    warnings.push(
      `Events before ${isoDateOf(keepsFromMsOf(next))} leave the tables. They stay stored for ${countOf(next.undo!.days, 'day')}, in which a larger --retain-months brings them back.`,
    );
  }
  return warnings;
}

/** Of the tables that stay. */
function removedColumns(next: Commit, last: Commit): string[] {
  const tablesBefore = schemaOfCommit(last).tables;
  return schemaOfCommit(next).tables.flatMap((table) => {
    const namesNow = table.columns.map(({ name }) => name);
    const columnsBefore = tablesBefore.find(({ name }) => name === table.name)?.columns ?? [];
    return columnsBefore.filter(({ name }) => !namesNow.includes(name)).map(({ name }) => `${table.name}.${name}`);
  });
}
