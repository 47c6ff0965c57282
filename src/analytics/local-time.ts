// The views' times are UTC, in a type that has no zone. `AT TIME ZONE` takes such a time for local, and so shifts it the
// wrong way. The type stays, as queries in the right form rely on it, and the wrong form gets a warning. With
// `--time-zone` the times have a zone, and then it is the other form that is wrong.
import type { DuckDBConnection } from '@duckdb/node-api';

const MENTIONS_A_ZONE = /time\s*zone/i;
const IS_UTC = /^(Etc\/)?(UTC|GMT|UCT|Z|Zulu|Universal)$/i;
/** For SQL that cannot be planned without running it, such as several statements. */
const SHIFTS_START_TIME = /start_time"?\s+AT\s+TIME\s+ZONE\s+(?!\s|'(UTC|GMT)')/i;

const WARNING =
  "The tables' times are UTC, and AT TIME ZONE takes them for local times, so this query shifts them the wrong way. " +
  "For local time, give --time-zone, or write start_time AT TIME ZONE 'UTC' AT TIME ZONE 'America/Los_Angeles'.";

const SHIFTS_TWICE = /AT\s+TIME\s+ZONE\s+'UTC'\s*\)?\s*AT\s+TIME\s+ZONE/i;
const WARNING_WITH_ZONE =
  "With --time-zone the tables' times are local already, so AT TIME ZONE 'UTC' AT TIME ZONE … shifts them the wrong way. Leave it out.";

/** The parts of a node in DuckDB's plan that matter here. */
interface PlanNode {
  name?: string;
  expression_class?: string;
  children?: PlanNode[];
  return_type?: { id: string };
  value?: { value?: unknown };
}

/** @param planner A database in which the tables have their columns. */
export async function warningsOnLocalTime(
  planner: DuckDBConnection,
  sql: string,
  timeZone?: string,
): Promise<string[]> {
  if (timeZone) return SHIFTS_TWICE.test(sql) ? [WARNING_WITH_ZONE] : [];
  if (!MENTIONS_A_ZONE.test(sql)) return [];
  const result = await planner.runAndReadAll('SELECT json_serialize_plan($sql::VARCHAR)::VARCHAR', { sql });
  const plan = JSON.parse(result.getRowsJson()[0]![0] as string) as PlanNode & { error: boolean };
  const isWrong = plan.error ? SHIFTS_START_TIME.test(sql) : nodesOf(plan).some(takesUtcForLocal);
  return isWrong ? [WARNING] : [];
}

/** A constant may well be a local time, and so may a time that has been through a zone already. */
function takesUtcForLocal({ name, children: [zone, time] = [] }: PlanNode): boolean {
  if (name !== 'timezone' || !zone || time?.return_type?.id !== 'TIMESTAMP') return false;
  if (nodesOf(zone).some(({ value }) => IS_UTC.test(String(value?.value)))) return false;
  const sources = nodesOf(time);
  const readsColumn = sources.some(({ expression_class: kind }) => kind === 'BOUND_REF' || kind === 'BOUND_COLUMN_REF');
  return readsColumn && !sources.some((source) => source.name === 'timezone');
}

function nodesOf(node: object): PlanNode[] {
  const inner = Object.values(node).filter((value): value is object => typeof value === 'object' && value !== null);
  return [node, ...inner.flatMap(nodesOf)];
}
