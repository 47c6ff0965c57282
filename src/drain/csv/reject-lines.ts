import { REPORT_FORMAT } from '../../ledger/commits/own-files.js';
import { UnreadableError } from '../../input/reject.js';

/** One line of a file of rejects. */
export interface RejectedMessage {
  topic: string;
  partition: number;
  offset: bigint;
  reason: string;
  detail: string;
  /** The start of the message. Null for a tombstone, and where it is withheld. */
  text: string | null;
}

/** JSON.stringify refuses a 64-bit offset, so the start of the line is put together here. */
export function rejectLine({ topic, partition, offset, reason, detail, text }: RejectedMessage): string {
  const rest = JSON.stringify({ reason, detail, text, format: REPORT_FORMAT });
  return `{"topic":${JSON.stringify(topic)},"partition":${partition},"offset":${offset},${rest.slice(1)}\n`;
}

export function parseRejectLine(line: string): RejectedMessage {
  try {
    const offset = BigInt(/"offset":(\d+)/.exec(line)![1]!);
    return { ...(JSON.parse(line) as RejectedMessage), offset };
  } catch {
    throw new UnreadableError('a line is not a reject');
  }
}

/** The detail goes too, as it can quote a value. */
export function withoutValues(reject: RejectedMessage): RejectedMessage {
  return { ...reject, detail: 'withheld, as it may be about an erased user', text: null };
}
