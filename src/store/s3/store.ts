// The Store on S3, and on servers that speak its protocol. Each method is one operation of the Connection, which may
// run it again after a fault, so each must be safe to repeat.
import { createReadStream, statSync } from 'node:fs';
import * as s3 from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import pMap from 'p-map';
import type { Counts } from '../../collections.js';
import { uniqueName } from '../../identity.js';
import { type ByteRange, locate, type Move, OWN_FOLDER, removeWhere, type Store, type StoredObject } from '../store.js';
import { checkCreateOnly, checkFileAccess, checkUploadAccess } from './access-check.js';
import type { Account } from './account.js';
import { getBytes, type ObjectName, streamRange } from './answers.js';
import { Connection, type Operation } from './connection.js';
import { isNoSuchKey, mayPass, statusOf, WrongAnswer } from './errors.js';

const PART_BYTES = 8 * 2 ** 20;
const MAX_PARTS = 10_000;
const KEYS_PER_DELETE = 1000;
const COLD_CLASSES = ['GLACIER', 'DEEP_ARCHIVE'];
const PROBES = `${OWN_FOLDER}/tmp`;

interface Page {
  objects: StoredObject[];
  /** The folders that a delimiter gathered keys into. */
  folders: string[];
  token?: string;
}

export class S3Store implements Store {
  readonly concurrency: number;
  readonly hasFreeMoves = false;
  readonly requests: Counts;
  readonly #connection: Connection;
  readonly #bucket: string;
  readonly #prefix: string;

  constructor(
    readonly location: string,
    { bucket, prefix }: { bucket: string; prefix: string },
    private readonly account: Account,
  ) {
    this.concurrency = account.settings.concurrency;
    this.#connection = new Connection(account);
    this.requests = this.#connection.requests;
    this.#bucket = bucket;
    this.#prefix = prefix && `${prefix}/`;
  }

  async checkReadable(): Promise<void> {
    const listOne: Operation<Page> = (client) => this.#listPage(client, '', { MaxKeys: 1 });
    await this.#connection.attempt('list', this.location, listOne, { isFirst: true });
  }

  async checkWritable(): Promise<void> {
    await this.checkReadable();
    await checkCreateOnly(this, `${PROBES}/probe-${uniqueName()}`);
  }

  async checkAccess(): Promise<void> {
    const folder = `${PROBES}/access-${uniqueName()}`;
    await checkFileAccess(this, folder);
    const key = `${folder}/upload`;
    await this.#attempt('upload in parts to', key, (client) => checkUploadAccess(client, this.#target(key)));
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    for await (const { objects } of this.#pages(folder)) yield* objects;
  }

  async topLevel(): Promise<string[]> {
    const names: string[] = [];
    for await (const { objects, folders } of this.#pages('', '/'))
      names.push(...objects.map(({ key }) => key), ...folders);
    return [...new Set(names)].filter(Boolean);
  }

  stat(key: string): Promise<StoredObject | undefined> {
    return this.#attempt('read', key, async (client) => {
      try {
        const { ContentLength, ETag, LastModified, Expiration } = await client.send(
          new s3.HeadObjectCommand(this.#at(key)),
        );
        const object = { key, size: ContentLength!, version: ETag!, modifiedMs: Number(LastModified) };
        const expiresAtMs = Date.parse(/expiry-date="([^"]+)"/.exec(Expiration ?? '')?.[1] ?? '');
        return Number.isNaN(expiresAtMs) ? object : { ...object, expiresAtMs };
      } catch (error) {
        if (!isRefusal(error)) return undefinedIfMissing(error);
        // The answer to a HEAD has no body to give the cause, and that to a GET has.
        const secondOutcome = await getBytes(client, this.#at(key), { start: 0, end: 1 }).catch(
          (other: Error) => other,
        );
        throw isRefusal(secondOutcome) ? secondOutcome : error;
      }
    });
  }

  get(key: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.#attempt('read', key, (client) =>
      getBytes(client, this.#at(key), range).catch((error: unknown) =>
        statusOf(error) === 416 ? Buffer.alloc(0) : undefinedIfMissing(error),
      ),
    );
  }

  /** After a break it asks for the rest, so that no byte comes twice. Each chunk has all the retries. */
  async *read(object: Omit<StoredObject, 'modifiedMs'>, range?: ByteRange): AsyncIterable<Buffer> {
    const listed = { size: object.size, version: object.version, place: locate(this, object.key) };
    const rest = { start: range?.start ?? 0, end: Math.min(range?.end ?? Infinity, object.size) };
    let chunks: AsyncGenerator<Buffer, undefined> | undefined;
    const nextChunk: Operation<Buffer> = async (client) => {
      chunks ??= streamRange(client, this.#at(object.key), listed, { ...rest });
      const { value } = await chunks.next().catch((error: unknown) => {
        chunks = undefined;
        throw error;
      });
      rest.start += value!.length;
      return value!;
    };
    try {
      while (rest.start < rest.end) yield await this.#attempt('read', object.key, nextChunk);
    } finally {
      // Reading to the end hands the connection back for the next request.
      await (rest.start < rest.end ? chunks?.return(undefined) : chunks?.next())?.catch(() => undefined);
    }
  }

  async put(key: string, body: Buffer): Promise<void> {
    const params = { ...this.#target(key), Body: body };
    await this.#attempt<unknown>('write', key, (client) =>
      body.length > PART_BYTES
        ? new Upload({ client, params, partSize: PART_BYTES }).done()
        : client.send(new s3.PutObjectCommand(params)),
    );
  }

  putFresh(key: string, body: Buffer): Promise<void> {
    return this.put(key, body);
  }

  async putFile(key: string, source: string): Promise<void> {
    const partSize = Math.max(PART_BYTES, Math.ceil(statSync(source).size / MAX_PARTS));
    await this.#attempt('write', key, (client) =>
      new Upload({ client, params: { ...this.#target(key), Body: createReadStream(source) }, partSize }).done(),
    );
  }

  flush(): Promise<void> {
    return Promise.resolve(); // A write is durable once it is answered.
  }

  flushNames(): Promise<void> {
    return this.flush();
  }

  create(key: string, body: Buffer): Promise<boolean> {
    return this.#attempt('write', key, async (client) => {
      try {
        await client.send(new s3.PutObjectCommand({ ...this.#target(key), Body: body, IfNoneMatch: '*' }));
        return true;
      } catch (error) {
        if (statusOf(error) !== 412) throw error;
        // The key may hold this very write, whose first reply was lost.
        return (await this.get(key))?.equals(body) ?? false;
      }
    });
  }

  async move(moves: readonly Move[], signal?: AbortSignal): Promise<Move[]> {
    const lost: Move[] = [];
    const copy = async (client: s3.S3Client, { from, to, overwrites }: Move): Promise<void> => {
      const CopySource = `${this.#bucket}/${this.#prefix}${from}`.split('/').map(encodeURIComponent).join('/');
      try {
        await client.send(new s3.CopyObjectCommand({ ...this.#target(to), CopySource }));
      } catch (error) {
        // Servers disagree on the status for a missing source, so look.
        if (mayPass(error) || (await this.stat(from))) throw error;
        if (overwrites || !(await this.stat(to))) lost.push({ from, to });
      }
    };
    await pMap(moves, (move) => this.#attempt('write', move.to, (client) => copy(client, move)), {
      concurrency: this.concurrency,
      signal,
    });
    await this.remove(moves.map(({ from }) => from));
    return lost;
  }

  async remove(keys: readonly string[]): Promise<void> {
    const removeOne = (key: string): Promise<void> =>
      this.#attempt('remove', key, async (client) => {
        const answer = await client.send(new s3.DeleteObjectCommand(this.#at(key))).catch(undefinedIfMissing);
        const isUnclear = answer !== undefined && answer.$metadata.httpStatusCode !== 204;
        if (isUnclear && (await this.stat(key))) throw new WrongAnswer('DeleteObject', 'success, and kept the object');
      });
    for (let start = 0; start < keys.length; start += KEYS_PER_DELETE) {
      const left = await this.#removeTogether(keys.slice(start, start + KEYS_PER_DELETE));
      await pMap(left, removeOne, { concurrency: this.concurrency });
    }
  }

  async discardUnfinished(beforeMs: number): Promise<void> {
    await removeWhere(this, PROBES, ({ modifiedMs }) => modifiedMs < beforeMs);
    // One page of 1,000 is enough: the next run takes the rest.
    const request = { Bucket: this.#bucket, Prefix: `${this.#prefix}${OWN_FOLDER}/` };
    const { Uploads = [] } = await this.#attempt('list uploads in', OWN_FOLDER, (client) =>
      client.send(new s3.ListMultipartUploadsCommand(request)),
    );
    for (const { Key, UploadId } of Uploads.filter(({ Initiated }) => Number(Initiated) < beforeMs)) {
      const abort = new s3.AbortMultipartUploadCommand({ Bucket: this.#bucket, Key, UploadId });
      await this.#attempt('abort an upload in', OWN_FOLDER, (client) => client.send(abort).catch(undefinedIfMissing));
    }
  }

  /** Resolves to the keys that the answer does not list as deleted. Some servers refuse the request's CRC32. */
  #removeTogether(keys: string[]): Promise<string[]> {
    const Delete = { Objects: keys.map((key) => ({ Key: this.#prefix + key })) };
    return this.#attempt('remove files in', '', async (client) => {
      try {
        const { Deleted = [] } = await client.send(new s3.DeleteObjectsCommand({ Bucket: this.#bucket, Delete }));
        const deleted = new Set(Deleted.map(({ Key }) => Key));
        return keys.filter((key) => !deleted.has(this.#prefix + key));
      } catch (error) {
        if (statusOf(error) === 400 || statusOf(error) === 501) return keys;
        throw error;
      }
    });
  }

  /** Not the SDK's paginator, which could not go on after a page that failed. */
  async *#pages(folder: string, Delimiter?: string): AsyncIterable<Page> {
    let page: Page | undefined;
    do {
      const options = { Delimiter, ContinuationToken: page?.token };
      page = await this.#attempt('list', folder, (client) => this.#listPage(client, folder, options));
      yield page;
    } while (page.token);
  }

  async #listPage(client: s3.S3Client, folder: string, options: Partial<s3.ListObjectsV2Request>): Promise<Page> {
    const Prefix = this.#prefix + (folder && `${folder}/`);
    const request = { Bucket: this.#bucket, RequestPayer: this.account.payer, Prefix, EncodingType: 'url' } as const;
    const answer = await client.send(new s3.ListObjectsV2Command({ ...request, ...options }));
    const decode = (encoded = ''): string => {
      const key = answer.EncodingType === 'url' ? decodeURIComponent(encoded.replaceAll('+', ' ')) : encoded;
      if (!key.startsWith(Prefix)) throw new WrongAnswer('ListObjectsV2', 'keys from another prefix');
      return key.slice(this.#prefix.length);
    };
    const objects = (answer.Contents ?? []).map(({ Key, Size = 0, ETag = '', LastModified, StorageClass = '' }) => {
      const object = { key: decode(Key), size: Size, version: ETag, modifiedMs: Number(LastModified) };
      return COLD_CLASSES.includes(StorageClass) ? { ...object, isCold: true } : object;
    });
    const folders = (answer.CommonPrefixes ?? []).map((common) => decode(common.Prefix).slice(0, -1));
    return { objects, folders, token: answer.NextContinuationToken };
  }

  #at(key: string): ObjectName {
    return { Bucket: this.#bucket, Key: this.#prefix + key, RequestPayer: this.account.payer };
  }

  /** What every request that makes an object starts from. */
  #target(key: string): ObjectName & Pick<s3.PutObjectRequest, 'ServerSideEncryption' | 'SSEKMSKeyId'> {
    const { encryption, kmsKeyId } = this.account.settings;
    if (kmsKeyId) return { ...this.#at(key), ServerSideEncryption: 'aws:kms', SSEKMSKeyId: kmsKeyId };
    return { ...this.#at(key), ServerSideEncryption: encryption || undefined };
  }

  #attempt<T>(action: string, key: string, operation: Operation<T>): Promise<T> {
    return this.#connection.attempt(action, locate(this, key), operation);
  }
}

const isRefusal = (outcome: unknown): boolean => statusOf(outcome) === 400 || statusOf(outcome) === 403;

function undefinedIfMissing(error: unknown): undefined {
  if (!isNoSuchKey(error)) throw error;
  return undefined;
}
