// The requests of Iceberg's REST specification that the job makes, on the tables of one namespace.
import fetch, { type FetchError } from 'node-fetch';
import { JobError } from '../../../errors.js';
import { agentFor } from '../../../store/proxy.js';
import type { TableMetadata } from '../../iceberg/metadata.js';
import type { TableChanges } from './changes.js';
import { apiRootOf, prepareLogin, type RestSettings } from './login.js';

/** An answer that is not a success. Without a status there was none, and without a type it is not a catalogue's. */
export class RestError extends JobError {
  constructor(
    message: string,
    readonly status?: number,
    readonly type?: string,
  ) {
    super(message, status === 401 || status === 403 ? 2 : 1);
  }

  /** A gateway's 404 says nothing of the table. */
  get isMissing(): boolean {
    return this.status === 404 && this.type !== undefined;
  }

  /** After a conflict, or an answer that leaves the outcome open, the tables are read again. */
  get mayPass(): boolean {
    return this.status === undefined || [408, 409, 419, 429].includes(this.status) || this.status >= 500;
  }
}

const TIMEOUT_MS = 30_000;
const TRANSACTIONS = 'POST /v1/{prefix}/transactions/commit';
/** What a server answers to a request that it does not know. */
const UNSUPPORTED = [404, 405, 406, 501];
const LOGIN_ADVICE = 'Check the login under catalog.rest, which the lake does not remember, and its rights.';

interface ServerConfig {
  defaults?: Record<string, string>;
  overrides?: Record<string, string>;
  endpoints?: string[];
}

export class RestClient {
  /** As of its latest answer. */
  serverTimeMs = Date.now();
  readonly #levels: string[];
  #token = '';
  /** Below `/v1`. */
  #prefix = '';
  #namespacePath = '';
  /** Undefined for a server that does not list its endpoints. */
  #hasTransactions: boolean | undefined;

  constructor(private readonly settings: RestSettings) {
    this.#levels = settings.namespace.split('.');
  }

  /** Logs in, and asks for the server's settings. It comes before any other request. */
  async connect(): Promise<void> {
    this.#token = await prepareLogin(this.settings)();
    const { warehouse } = this.settings;
    const query = warehouse ? `?warehouse=${encodeURIComponent(warehouse)}` : '';
    const { defaults, overrides, endpoints } = await this.#request<ServerConfig>('GET', `/config${query}`);
    const { prefix = '', 'namespace-separator': separator = '%1F' } = { ...defaults, ...overrides } as Record<
      string,
      string
    >;
    this.#prefix = prefix && `/${prefix}`;
    this.#namespacePath = `${this.#prefix}/namespaces/${this.#levels.join(separator)}`;
    this.#hasTransactions = endpoints?.includes(TRANSACTIONS);
  }

  async createNamespaceIfMissing(): Promise<void> {
    if (await this.#request('GET', this.#namespacePath).catch(undefinedIfMissing)) return;
    await this.#request('POST', `${this.#prefix}/namespaces`, { namespace: this.#levels, properties: {} });
  }

  async loadTable(name: string): Promise<TableMetadata> {
    const path = `${this.#namespacePath}/tables/${name}?snapshots=all`;
    const { metadata } = await this.#request<{ metadata: Partial<TableMetadata> }>('GET', path);
    return { properties: {}, refs: {}, snapshots: [], ...metadata } as TableMetadata;
  }

  async registerTable(name: string, metadataLocation: string): Promise<void> {
    await this.#request('POST', `${this.#namespacePath}/register`, { name, 'metadata-location': metadataLocation });
  }

  /** It leaves the table's files. */
  async dropTable(name: string): Promise<void> {
    await this.#request('DELETE', `${this.#namespacePath}/tables/${name}?purgeRequested=false`).catch(
      undefinedIfMissing,
    );
  }

  /** In one transaction, where the server has those. */
  async commitTables(byName: ReadonlyMap<string, TableChanges>): Promise<void> {
    const all = [...byName].map(([name, changes]) => ({ identifier: { namespace: this.#levels, name }, ...changes }));
    if (all.length === 0) return;
    if (this.#hasTransactions ?? true) {
      try {
        await this.#request('POST', `${this.#prefix}/transactions/commit`, { 'table-changes': all });
        return;
      } catch (error) {
        if (this.#hasTransactions || !UNSUPPORTED.includes((error as RestError).status!)) throw error;
      }
    }
    for (const one of all) await this.#request('POST', `${this.#namespacePath}/tables/${one.identifier.name}`, one);
  }

  async #request<T>(method: string, path: string, body?: object): Promise<T> {
    const url = apiRootOf(this.settings) + path;
    const asked = `${method} /v1${path.split('?')[0]}`;
    const unanswered = ({ code, type }: FetchError): never => {
      throw new RestError(`It did not answer ${asked} (${code ?? type}).`);
    };
    const response = await fetch(url, {
      method,
      agent: agentFor(url),
      headers: {
        accept: 'application/json',
        ...(body && { 'content-type': 'application/json' }),
        ...(this.#token && { authorization: `Bearer ${this.#token}` }),
      },
      body: body && JSON.stringify(body),
      // Another host must not get the token.
      redirect: 'manual',
      timeout: TIMEOUT_MS,
    }).catch(unanswered);
    const { status, ok, headers } = response;
    this.serverTimeMs = Date.parse(headers.get('date') ?? '') || Date.now();
    const answer = parseAnswer(await response.text().catch(unanswered));
    if (ok && (answer || method !== 'GET')) return answer as T;
    const { type, message = 'that is not an answer of an Iceberg REST catalogue' } = answer?.error ?? {};
    const cause = [type, this.#token ? message.replaceAll(this.#token, '…') : message].filter(Boolean).join(': ');
    const advice = status === 401 || status === 403 ? ` ${LOGIN_ADVICE}` : '';
    throw new RestError(`It answered ${asked} with ${status} (${cause.slice(0, 500)}).${advice}`, status, type);
  }
}

function parseAnswer(text: string): { error?: { type?: string; message?: string } } | undefined {
  try {
    return JSON.parse(text) as object;
  } catch {
    return undefined;
  }
}

function undefinedIfMissing(error: unknown): undefined {
  if (error instanceof RestError && error.isMissing) return undefined;
  throw error;
}
