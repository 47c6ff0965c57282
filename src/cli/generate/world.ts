// Invented songs and listeners. Each follows from the seed and its number, so none has to be kept.

export interface SampleSpec {
  seed: number;
  events: number;
  songs: number;
  users: number;
  days: number;
  startMs: number;
  /** Whether the logs name users, sessions and tracks by text ids. */
  textIds?: boolean;
}

const words = (text: string): string[] => text.split(/,\s*/);

const MOODS = words(`Amber, Broken, Electric, Hollow, Midnight, Paper, Quiet, Restless, Silver, Velvet, Winter, Golden,
  Crooked, Distant, Neon, Salt, Slow, Wild, Borrowed, Northern, Faded, Burning, Little, Señor, Último, Glass`);
const THINGS =
  words(`Harbour, Engine, Lantern, River, Satellite, Orchard, Highway, Mirror, Thunder, Garden, Signal, Tide,
  Window, Ember, Carousel, Compass, Meadow, Radio, Shadow, Summer, Café, Fjörd, Avenue, Canyon, Letter, Parade`);
const ENDINGS = ['', '', '', ' (Live)', ' Blues', ', Pt. 2', ' (Remix)', " Won't Wait", ' Again', ' / Reprise'];
const BANDS = ['s', ' Club', ' Trio', ' & Sons', ' Orchestra', ' Collective', ' Kids', ' Society'];
const FIRST_NAMES = {
  F: words('Ada, Bea, Carmen, Dana, Elif, Freya, Grace, Hana, Inés, June, Keiko, Lena, Maya, Noor, Olive, Zoë'),
  M: words('Abel, Bruno, Caleb, Dev, Emil, Felix, Gus, Hugo, Ivan, José, Kofi, Liam, Mateo, Nils, Omar, Theo'),
};
const LAST_NAMES =
  words(`Abbott, Baptiste, Chen, Duarte, Ellis, Farah, Gray, Haddad, Ito, Jensen, Kowalski, López, Mensah,
  Novak, O'Neil, Patel, Quinn, Rossi, Singh, Torres`);
const PLACES = [
  ['San Francisco-Oakland-Hayward, CA', 37.77, -122.42],
  ['New York-Newark-Jersey City, NY-NJ-PA', 40.71, -74.01],
  ['Chicago-Naperville-Elgin, IL-IN-WI', 41.88, -87.63],
  ['Atlanta-Sandy Springs-Roswell, GA', 33.75, -84.39],
  ['Austin-Round Rock, TX', 30.27, -97.74],
  ['Portland-South Portland, ME', 43.66, -70.26],
  ['Denver-Aurora-Lakewood, CO', 39.74, -104.99],
  ['Seattle-Tacoma-Bellevue, WA', 47.61, -122.33],
  ['Nashville-Davidson, TN', 36.16, -86.78],
] as const;
const SYSTEMS = [
  'Windows NT 10.0; Win64; x64',
  'Macintosh; Intel Mac OS X 10_13_6',
  'X11; Linux x86_64',
  'iPhone; CPU iPhone OS 12_0 like Mac OS X',
];
const SONGS_PER_ARTIST = 3;

export interface Song {
  artist_id: string;
  artist_latitude: number | null;
  artist_location: string;
  artist_longitude: number | null;
  artist_name: string;
  duration: number;
  num_songs: number;
  song_id: string;
  title: string;
  year: number;
}

export type Event = Record<string, unknown> & { ts: number };

export interface Listener {
  firstName: string;
  lastName: string;
  gender: 'F' | 'M';
  location: string;
  userAgent: string;
  registration: number;
  paysAtFirst: boolean;
}

/** Random letters, then the number, which keeps it unique. */
export function idOf(prefix: string, random: Random, number: number): string {
  const letters = Array.from({ length: 6 }, () => String.fromCharCode(65 + random.below(26))).join('');
  return `${prefix}${letters}${number.toString(16).toUpperCase().padStart(10, '0')}`;
}

/** A UUID of version 4. It ends with the number, scrambled one to one, which keeps it unique. */
export function uuidOf(random: Random, number: number): string {
  const hex = (length: number): string => Array.from({ length }, () => random.below(16).toString(16)).join('');
  const ending = mix(number).toString(16).padStart(8, '0');
  return `${hex(8)}-${hex(4)}-4${hex(3)}-${random.pick([...'89ab'])}${hex(3)}-${hex(4)}${ending}`;
}

export function songAt(seed: number, number: number): Song {
  const artistNumber = Math.floor(number / SONGS_PER_ARTIST);
  const artist = new Random(seed, 1, artistNumber);
  const song = new Random(seed, 2, number);
  const place = artist.chance(0.6) ? artist.pick(PLACES) : undefined;
  return {
    artist_id: idOf('AR', artist, artistNumber),
    artist_latitude: place?.[1] ?? null,
    artist_location: place?.[0] ?? '',
    artist_longitude: place?.[2] ?? null,
    artist_name: `${artist.chance(0.3) ? 'The ' : ''}${artist.pick(MOODS)} ${artist.pick(THINGS)}${artist.pick(BANDS)}`,
    duration: (9_000_000 + song.below(27_000_000)) / 100_000,
    num_songs: 1,
    song_id: idOf('SO', song, number),
    title: `${song.pick(MOODS)} ${song.pick(THINGS)}${song.pick(ENDINGS)}`,
    year: song.chance(0.3) ? 0 : 2010 - song.skewedBelow(50),
  };
}

export function listenerAt(seed: number, userId: number, startMs: number): Listener {
  const random = new Random(seed, 3, userId);
  const gender = random.pick(['F', 'M'] as const);
  return {
    firstName: random.pick(FIRST_NAMES[gender]),
    lastName: random.pick(LAST_NAMES),
    gender,
    location: random.pick(PLACES)[0],
    userAgent: `"Mozilla/5.0 (${random.pick(SYSTEMS)}) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/${66 + random.below(5)}.0 Safari/537.36"`,
    registration: startMs - random.below(4e9),
    paysAtFirst: random.chance(0.3),
  };
}

/** A seeded stream of choices that is the same on every machine. */
export class Random {
  #state: number;

  /** Different lists of numbers give unrelated streams, so any user or song can be made on its own. */
  constructor(...seeds: number[]) {
    this.#state = seeds.reduce((state, seed) => mix(mix(state + seed) + Math.floor(seed / 2 ** 32)), 1);
  }

  /** From 0 up to, not including, 1. */
  next(): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    return mix(this.#state) / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.next() * limit);
  }

  /** Low numbers far more often than high ones. */
  skewedBelow(limit: number): number {
    const fraction = this.next();
    return Math.floor(fraction * fraction * fraction * limit);
  }

  chance(probability: number): boolean {
    return this.next() < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }
}

function mix(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}
