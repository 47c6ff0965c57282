import { createReadStream, statSync } from 'node:fs';
import { Upload } from '@aws-sdk/lib-storage';
import pMap from 'p-map';
import type { Counts } from '../../collections.js';
import { UsageError } from '../../errors.js';
import { uniqueName } from '../../identity.js';
import type { S3Address } from '../location.js';
import { type ByteRange, locate, type Move, OWN_FOLDER, removeWhere, type Store, type StoredObject } from '../store.js';
import { checkFileAccess, checkUploadAccess } from './access-check.js';
import type { Account } from './account.js';
import { getBytes, RangeReader } from './bodies.js';
import { Connection, type Operation } from './connection.js';
import { isNoSuchKey, mayPass, statusOf, WrongAnswer } from './faults.js';
import { S3Lister } from './listing.js';
import { type Encryption, encryptionOf, fromHead, fromListing, type ListedPage, rangeHeader } from './objects.js';
import * as s3 from '@aws-sdk/client-s3';

const PART_BYTES = 8 * 2 ** 20;
const MAX_PARTS = 10_000;
const KEYS_PER_DELETE = 1000;
const PROBES = `${OWN_FOLDER}/tmp`;

type ObjectName = Pick<s3.GetObjectRequest, 'Bucket' | 'Key' | 'RequestPayer'>;
type ListOptions = Pick<s3.ListObjectsV2Request, 'ContinuationToken' | 'Delimiter' | 'MaxKeys' | 'StartAfter'>;

export class S3Store implements Store {
  readonly concurrency: number;
  readonly hasFreeMoves = false;
  readonly requests: Counts;
  readonly #connection: Connection;
  readonly #bucket: string;
  readonly #prefix: string;
  readonly #payer?: 'requester';
  readonly #encryption: Encryption;

  constructor(
    readonly location: string,
    address: S3Address,
    account: Account,
  ) {
    this.concurrency = account.settings.concurrency;
    this.#connection = new Connection(account);
    this.requests = this.#connection.requests;
    this.#bucket = address.bucket;
    this.#prefix = address.prefix && `${address.prefix}/`;
    this.#payer = account.own.requesterPays ? 'requester' : undefined;
    this.#encryption = encryptionOf(account.settings);
  }

  async checkReadable(): Promise<void> {
    const task = { action: 'list', place: this.location, isFirst: true };
    await this.#connection.attempt(task, (client) => this.#listOnce(client, '', { MaxKeys: 1 }));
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

  async checkAccess(): Promise<void> {
    const folder = `${PROBES}/access-${uniqueName()}`;
    await checkFileAccess(this, folder);
    const key = `${folder}/upload`;
    await this.#attempt('upload in parts to', key, (client) => checkUploadAccess(client, this.#target(key)));
  }

  list(folder: string): AsyncIterable<StoredObject> {
    return new S3Lister(folder && `${folder}/`, ({ token, probeAfter }) =>
      this.#page(
        folder,
        probeAfter ? { StartAfter: this.#prefix + probeAfter, MaxKeys: 1 } : { ContinuationToken: token },
      ),
    ).objects();
  }

  async topLevel(): Promise<string[]> {
    const names = new Set<string>();
    let ContinuationToken: string | undefined;
    do {
      const { objects, folders, token } = await this.#page('', { Delimiter: '/', ContinuationToken });
      for (const { key } of objects) names.add(key);
      for (const folder of folders) names.add(folder);
      ContinuationToken = token;
    } while (ContinuationToken);
    return [...names].filter(Boolean);
  }

  stat(key: string): Promise<StoredObject | undefined> {
    return this.#attempt('read', key, async (client) => {
      try {
        return fromHead(key, await client.send(new s3.HeadObjectCommand(this.#at(key))));
      } catch (error) {
        if (statusOf(error) !== 400 && statusOf(error) !== 403) return undefinedIfMissing(error);
        // The answer to a HEAD has no body to give the cause, and that to a GET has.
        await getBytes(client, { ...this.#at(key), Range: 'bytes=0-0' }).catch(throwIfRefused);
        throw error;
      }
    });
  }

  get(key: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.#attempt('read', key, async (client) => {
      try {
        return await getBytes(client, { ...this.#at(key), Range: range && rangeHeader(range) });
      } catch (error) {
        return statusOf(error) === 416 ? Buffer.alloc(0) : undefinedIfMissing(error);
      }
    });
  }

  async *read(object: Omit<StoredObject, 'modifiedMs'>, range?: ByteRange): AsyncIterable<Buffer> {
    const end = Math.min(range?.end ?? Infinity, object.size);
    const listed = { size: object.size, version: object.version, place: locate(this, object.key) };
    const reader = new RangeReader(this.#at(object.key), listed, { start: range?.start ?? 0, end });
    try {
      while (!reader.isDone) yield await this.#attempt('read', object.key, (client) => reader.next(client));
    } finally {
      await reader.close();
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
        const isDoubtful = answer !== undefined && answer.$metadata.httpStatusCode !== 204;
        if (isDoubtful && (await this.stat(key))) throw new WrongAnswer('DeleteObject', 'success, and kept the object');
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

  #page(folder: string, options: ListOptions): Promise<ListedPage> {
    return this.#attempt('list', folder, (client) => this.#listOnce(client, folder, options));
  }

  async #listOnce(client: s3.S3Client, folder: string, options: ListOptions): Promise<ListedPage> {
    const Prefix = this.#prefix + (folder && `${folder}/`);
    const request = { Bucket: this.#bucket, RequestPayer: this.#payer, Prefix, EncodingType: 'url' } as const;
    return fromListing(
      await client.send(new s3.ListObjectsV2Command({ ...request, ...options })),
      this.#prefix,
      Prefix,
    );
  }

  #at(key: string): ObjectName {
    return { Bucket: this.#bucket, Key: this.#prefix + key, RequestPayer: this.#payer };
  }

  /** What every request that makes an object starts from. */
  #target(key: string): ObjectName & Encryption {
    return { ...this.#at(key), ...this.#encryption };
  }

  #attempt<T>(action: string, key: string, operation: Operation<T>): Promise<T> {
    return this.#connection.attempt({ action, place: locate(this, key) }, operation);
  }
}

function throwIfRefused(error: unknown): void {
  if (statusOf(error) === 400 || statusOf(error) === 403) throw error;
}

function undefinedIfMissing(error: unknown): undefined {
  if (!isNoSuchKey(error)) throw error;
  return undefined;
}
