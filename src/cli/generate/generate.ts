// This folder makes up songs and logs in the shape of the real ones. The same seed always gives the same files.
import pMap from 'p-map';
import type { Store } from '../../store/store.js';
import { DAY_MS, isoDateOf } from '../../tables/calendar.js';
import { EventMaker } from './events.js';
import { Random } from './random.js';
import { idOf, songAt, type SampleShape } from './world.js';

/** A day with more is written as several files, so memory does not grow with the events. */
const MAX_FILE_EVENTS = 100_000;

const jsonLines = (records: object[]): Buffer =>
  Buffer.from(records.map((record) => `${JSON.stringify(record)}\n`).join(''));

/** Writes song_data and log_data in the layout of the real set. */
export async function generateInput(
  store: Store,
  shape: SampleShape,
  songsPerFile: number,
  signal?: AbortSignal,
): Promise<void> {
  const writeSongs = (first: number): Promise<void> => {
    const track = idOf('TR', new Random(shape.seed, 5, first), first);
    const songs = Array.from({ length: Math.min(songsPerFile, shape.songs - first) }, (_, index) =>
      songAt(shape.seed, first + index),
    );
    return store.putFresh(`song_data/A/${track[2]}/${track[3]}/${track}.json`, jsonLines(songs));
  };
  await pMap(steps(0, shape.songs, songsPerFile), writeSongs, { concurrency: store.concurrency, signal });

  const maker = new EventMaker(shape);
  const eventsBefore = (day: number): number => Math.floor((shape.events * day) / shape.days);
  for (let day = 0; day < shape.days; day++) {
    const start = eventsBefore(day);
    const end = eventsBefore(day + 1);
    const date = isoDateOf(shape.startMs + day * DAY_MS);
    for (const first of steps(start, end, MAX_FILE_EVENTS)) {
      signal?.throwIfAborted();
      const part = first === start ? '' : `-${(first - start) / MAX_FILE_EVENTS}`;
      const key = `log_data/${date.slice(0, 4)}/${date.slice(5, 7)}/${date}-events${part}.json`;
      await store.putFresh(key, jsonLines(maker.eventsOf(day, first, Math.min(MAX_FILE_EVENTS, end - first))));
    }
  }
}

function* steps(start: number, end: number, step: number): Iterable<number> {
  for (let value = start; value < end; value += step) yield value;
}
