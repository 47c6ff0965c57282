import { Readable } from 'node:stream';
import * as s3 from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import pMap from 'p-map';
import pRetry from 'p-retry';
import type { Counts } from '../counts.js';
import { UsageError } from '../errors.js';
import { uniqueName } from '../identity.js';
import type { S3Address } from './location.js';
import { createClient, endpointOf } from './s3-client.js';
import { explainS3Error, isNoSuchKey, isUnanswered, mayPass, statusOf } from './s3-errors.js';
import { ChangedError, locate, OWN_FOLDER, readWhole, removeWhere } from './store.js';
import type { ByteRange, Move, Store, StoredObject } from './store.js';
import type { S3Settings } from './stores.js';

const PART_BYTES = 8 * 2 ** 20;
const KEYS_PER_DELETE = 1000;
const PROBES = `${OWN_FOLDER}/tmp`;

const rangeHeader = ({ start, end }: ByteRange): string => `bytes=${start}-${end - 1}`;

export class S3Store implements Store {
  readonly concurrency: number;
  readonly requests: Counts = {};
  readonly #client: s3.S3Client;
  readonly #bucket: string;
  readonly #prefix: string;

  constructor(
    readonly location: string,
    address: S3Address,
    private readonly settings: S3Settings,
  ) {
    this.concurrency = settings.concurrency;
    this.#client = createClient(settings, this.requests);
    this.#bucket = address.bucket;
    this.#prefix = address.prefix && `${address.prefix}/`;
  }

  async checkReadable(): Promise<void> {
    const request = { Bucket: this.#bucket, Prefix: this.#prefix, MaxKeys: 1, EncodingType: 'url' } as const;
    await this.#attempt('list', '', () => this.#client.send(new s3.ListObjectsV2Command(request)), { isFirst: true });
  }

  async checkWritable(): Promise<void> {
    await this.checkReadable();
    const key = `${PROBES}/probe-${uniqueName()}`;
    await this.create(key, Buffer.from('first'));
    const isOverwritten = await this.create(key, Buffer.from('second'));
    await this.remove([key]);
    if (isOverwritten) {
      throw new UsageError(
        `The server of ${this.location} ignores create-only writes (If-None-Match), so two runs could mix. ` +
          'Upgrade it, or use another store.',
      );
    }
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    for await (const { Contents = [], decode } of this.#pages(folder)) {
      for (const { Key = '', Size = 0, ETag = '', LastModified } of Contents) {
        yield { key: decode(Key), size: Size, version: ETag, modifiedMs: Number(LastModified) };
      }
    }
  }

  async topLevel(): Promise<string[]> {
    const names = new Set<string>();
    for await (const { Contents = [], CommonPrefixes = [], decode } of this.#pages('', '/')) {
      for (const { Key = '' } of Contents) names.add(decode(Key));
      for (const { Prefix = '' } of CommonPrefixes) names.add(decode(Prefix).slice(0, -1));
    }
    return [...names].filter(Boolean);
  }

  stat(key: string): Promise<StoredObject | undefined> {
    return this.#attempt('read', key, async () => {
      const head = await this.#client.send(new s3.HeadObjectCommand(this.#at(key))).catch(undefinedIfMissing);
      return (
        head && { key, size: head.ContentLength ?? 0, version: head.ETag ?? '', modifiedMs: Number(head.LastModified) }
      );
    });
  }

  get(key: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.#attempt('read', key, async () => {
      try {
        return await readWhole(await this.#open({ ...this.#at(key), Range: range && rangeHeader(range) }));
      } catch (error) {
        return statusOf(error) === 416 ? Buffer.alloc(0) : undefinedIfMissing(error);
      }
    });
  }

  async *read(object: Omit<StoredObject, 'modifiedMs'>, range?: ByteRange): AsyncIterable<Buffer> {
    const end = Math.min(range?.end ?? Infinity, object.size);
    let start = range?.start ?? 0;
    let body: AsyncIterator<Buffer, undefined> | undefined;
    // After a break the next try resumes at `start`, so no byte is handed out twice.
    const nextChunk = async (): Promise<Buffer> => {
      try {
        const request = { ...this.#at(object.key), IfMatch: object.version, Range: rangeHeader({ start, end }) };
        body ??= (await this.#open(request))[Symbol.asyncIterator]();
        const { value } = await body.next();
        if (!value) throw new Error('the body ended early');
        return value;
      } catch (error) {
        body = undefined;
        const isChanged = isNoSuchKey(error) || statusOf(error) === 412 || statusOf(error) === 416;
        throw isChanged ? new ChangedError(locate(this, object.key)) : error;
      }
    };
    try {
      while (start < end) {
        const chunk = await this.#attempt('read', object.key, nextChunk);
        start += chunk.length;
        yield chunk;
      }
    } finally {
      // Reading to the end hands the connection back; an unread body would hold it for ever.
      await (start < end ? body?.return?.() : body?.next())?.catch(() => undefined);
    }
  }

  async put(key: string, body: Buffer): Promise<void> {
    const params = { ...this.#at(key), Body: body };
    await this.#attempt<unknown>('write', key, () =>
      body.length > PART_BYTES
        ? new Upload({ client: this.#client, params, partSize: PART_BYTES }).done()
        : this.#client.send(new s3.PutObjectCommand(params)),
    );
  }

  putFresh(key: string, body: Buffer): Promise<void> {
    return this.put(key, body);
  }

  create(key: string, body: Buffer): Promise<boolean> {
    return this.#attempt('write', key, async () => {
      try {
        await this.#client.send(new s3.PutObjectCommand({ ...this.#at(key), Body: body, IfNoneMatch: '*' }));
        return true;
      } catch (error) {
        if (statusOf(error) !== 412) throw error;
        // The key may hold this very write, whose first reply was lost.
        return (await this.get(key))?.equals(body) ?? false;
      }
    });
  }

  async move(moves: readonly Move[], signal?: AbortSignal): Promise<void> {
    const copy = async ({ from, to }: Move): Promise<void> => {
      const CopySource = `${this.#bucket}/${this.#prefix}${from}`.split('/').map(encodeURIComponent).join('/');
      try {
        await this.#client.send(new s3.CopyObjectCommand({ ...this.#at(to), CopySource }));
      } catch (error) {
        // Servers disagree on the status for a missing source, so look.
        if (mayPass(error) || (await this.stat(from))) throw error;
      }
    };
    await pMap(moves, (move) => this.#attempt('write', move.to, () => copy(move)), {
      concurrency: this.concurrency,
      signal,
    });
    await this.remove(moves.map(({ from }) => from));
  }

  async remove(keys: readonly string[]): Promise<void> {
    const removeOne = (key: string): Promise<unknown> =>
      this.#attempt('remove', key, () =>
        this.#client.send(new s3.DeleteObjectCommand(this.#at(key))).catch(undefinedIfMissing),
      );
    for (let start = 0; start < keys.length; start += KEYS_PER_DELETE) {
      const left = await this.#removeTogether(keys.slice(start, start + KEYS_PER_DELETE));
      await pMap(left, removeOne, { concurrency: this.concurrency });
    }
  }

  async discardUnfinished(beforeMs: number): Promise<void> {
    await removeWhere(this, PROBES, ({ modifiedMs }) => modifiedMs < beforeMs);
    // One page of 1,000 is enough: the next run takes the rest.
    const request = { Bucket: this.#bucket, Prefix: `${this.#prefix}${OWN_FOLDER}/` };
    const { Uploads = [] } = await this.#attempt('list uploads in', OWN_FOLDER, () =>
      this.#client.send(new s3.ListMultipartUploadsCommand(request)),
    );
    for (const { Key, UploadId } of Uploads.filter(({ Initiated }) => Number(Initiated) < beforeMs)) {
      const abort = new s3.AbortMultipartUploadCommand({ Bucket: this.#bucket, Key, UploadId });
      await this.#attempt('abort an upload in', OWN_FOLDER, () => this.#client.send(abort).catch(undefinedIfMissing));
    }
  }

  /** Resolves to the keys that are left: failures come inside a 200, and some servers refuse the request's CRC32. */
  #removeTogether(keys: string[]): Promise<string[]> {
    const Delete = { Quiet: true, Objects: keys.map((key) => ({ Key: this.#prefix + key })) };
    return this.#attempt('remove files in', '', async () => {
      try {
        const { Errors = [] } = await this.#client.send(new s3.DeleteObjectsCommand({ Bucket: this.#bucket, Delete }));
        return Errors.map(({ Key = '' }) => Key.slice(this.#prefix.length));
      } catch (error) {
        if (statusOf(error) === 400 || statusOf(error) === 501) return keys;
        throw error;
      }
    });
  }

  async *#pages(folder: string, Delimiter?: string): AsyncIterable<Page> {
    const Prefix = this.#prefix + (folder && `${folder}/`);
    let ContinuationToken: string | undefined;
    do {
      const request = { Bucket: this.#bucket, Prefix, Delimiter, ContinuationToken, EncodingType: 'url' } as const;
      const page = await this.#attempt('list', folder, () => this.#client.send(new s3.ListObjectsV2Command(request)));
      const decode = (key: string): string =>
        (page.EncodingType === 'url' ? decodeURIComponent(key.replaceAll('+', ' ')) : key).slice(this.#prefix.length);
      yield { ...page, decode };
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
  }

  async #open(request: s3.GetObjectCommandInput): Promise<AsyncIterable<Buffer, undefined>> {
    const { Body } = await this.#client.send(new s3.GetObjectCommand(request));
    return Body instanceof Readable ? Body : Readable.from([]);
  }

  #at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: this.#prefix + key };
  }

  /** An endpoint that does not answer its first request is more likely wrong than busy, so that fails sooner. */
  async #attempt<T>(action: string, key: string, operation: () => Promise<T>, { isFirst = false } = {}): Promise<T> {
    try {
      return await pRetry(operation, {
        retries: this.settings.retries,
        minTimeout: 50,
        maxTimeout: 5000,
        randomize: true,
        shouldRetry: ({ error, attemptNumber }) =>
          mayPass(error) && !(isFirst && isUnanswered(error) && attemptNumber > 1),
      });
    } catch (error) {
      const endpoint = endpointOf(this.settings)?.replace(/\/\/[^/]*@/, '//') ?? 'Amazon S3';
      throw explainS3Error(error, action, locate(this, key), endpoint);
    }
  }
}

interface Page extends s3.ListObjectsV2CommandOutput {
  /** From a key as listed to a key below the store's root. */
  decode: (key: string) => string;
}

function undefinedIfMissing(error: unknown): undefined {
  if (!isNoSuchKey(error)) throw error;
  return undefined;
}
