import { addCounts, type Counts } from '../../collections.js';
import type { Settings } from '../../config/schema.js';
import type { Message } from '../../input/files/raw-csv.js';
import type { ErasedUsers } from '../../ledger/erased-users.js';
import type { Taken } from '../csv/clean-files.js';
import { Owners } from './owners.js';

/** Keeps the messages of erased users out of new files, and counts them. */
export class ErasedFilter {
  /** Undefined while nobody is erased, which spares parsing each message twice. */
  readonly #owners: Owners | undefined;
  #erasedByTopic: Counts = {};

  constructor(erased: ErasedUsers, settings: Settings) {
    this.#owners = erased.isEmpty ? undefined : new Owners(erased, settings);
  }

  keep(topic: string, messages: readonly Message[]): readonly Message[] {
    const owners = this.#owners;
    if (!owners) return messages;
    const kept = messages.filter(({ value }) => owners.of(value) !== 'erased');
    addCounts(this.#erasedByTopic, { [topic]: messages.length - kept.length });
    return kept;
  }

  /** What was left out since the last call, by topic. */
  takeCounts(): Counts {
    const counts = this.#erasedByTopic;
    this.#erasedByTopic = {};
    return counts;
  }
}

/** Adds erased messages to the tally of the files that they were left out of. */
export function withErased(taken: Taken, erasedByTopic: Counts): Taken {
  for (const [topic, erased] of Object.entries(erasedByTopic))
    addCounts(taken.tally.topics[topic]!, { messages: erased, erased });
  return taken;
}
