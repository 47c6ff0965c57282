import type { S3Client } from '@aws-sdk/client-s3';
import pRetry from 'p-retry';
import type { Counts } from '../../collections.js';
import type { Account, Route } from './account.js';
import { createClient } from './client.js';
import { explainS3Error, hasExpiredForGood } from './errors.js';
import { hasCorrectedClock, isUnanswered, mayPass, rightRegionOf } from './faults.js';

export type Operation<T> = (client: S3Client) => Promise<T>;

export interface Task {
  /** A verb for messages: `read`. */
  action: string;
  place: string;
  /** An endpoint that does not answer its first request is more likely wrong than busy, so that fails sooner. */
  isFirst?: boolean;
}

/** Runs operations on one bucket: finds its region, retries what may pass, and explains the rest. */
export class Connection {
  readonly requests: Counts = {};
  #current?: { region: string; client: S3Client };

  constructor(private readonly account: Account) {}

  async attempt<T>(task: Task, operation: Operation<T>): Promise<T> {
    const route = await this.account.route();
    const tryOnce = (): Promise<T> => this.#tryAndCorrect(route, operation);
    try {
      // Setting up retries costs a twentieth of a small request, so it waits for the first failure.
      return await tryOnce().catch((error: Error) => this.#retry(error, tryOnce, task, route));
    } catch (error) {
      throw explainS3Error(error, { ...task, route, purpose: this.account.purpose });
    }
  }

  #retry<T>(firstError: Error, tryOnce: () => Promise<T>, { isFirst }: Task, route: Route): Promise<T> {
    return pRetry((attemptNumber) => (attemptNumber === 1 ? Promise.reject(firstError) : tryOnce()), {
      retries: this.account.settings.retries,
      minTimeout: 50,
      maxTimeout: 5000,
      randomize: true,
      shouldRetry: ({ error, attemptNumber }) =>
        mayPass(error) && !hasExpiredForGood(error, route) && !(isFirst && isUnanswered(error) && attemptNumber > 1),
    });
  }

  /**
   * Tries once more if the answer has corrected the region or the clock. The SDK's own redirection forgets the region,
   * and so sends every request twice.
   */
  async #tryAndCorrect<T>(route: Route, operation: Operation<T>): Promise<T> {
    const region = this.#current?.region ?? route.region;
    try {
      return await operation(this.#clientIn(region, route));
    } catch (error) {
      const rightRegion = rightRegionOf(error) ?? region;
      if (rightRegion === region && !hasCorrectedClock(error)) throw error;
      return operation(this.#clientIn(rightRegion, route));
    }
  }

  #clientIn(region: string, route: Route): S3Client {
    if (this.#current?.region !== region) {
      this.#current = { region, client: createClient(this.account, { ...route, region }, this.requests) };
    }
    return this.#current.client;
  }
}
