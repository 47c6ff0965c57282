// Reading the body of an object. `answers.ts` has already checked its headers against the request.
import { Readable } from 'node:stream';
import { GetObjectCommand, type GetObjectRequest, type S3Client } from '@aws-sdk/client-s3';
import { type ByteRange, ChangedError, readWhole, type StoredObject } from '../store.js';
import { type ContentRange, extentOf } from './answers.js';
import { isNoSuchKey, statusOf, WrongAnswer } from './faults.js';
import { rangeHeader } from './objects.js';

interface Body extends ContentRange {
  etag: string;
  stream: Readable;
}

async function openBody(client: S3Client, request: GetObjectRequest): Promise<Body> {
  const answer = await client.send(new GetObjectCommand(request));
  const stream = answer.Body instanceof Readable ? answer.Body : Readable.from([]);
  return { ...extentOf(answer), etag: answer.ETag!, stream };
}

export async function getBytes(client: S3Client, request: GetObjectRequest): Promise<Buffer> {
  const { start, end, stream } = await openBody(client, request);
  const bytes = await readWhole(stream);
  if (!Number.isNaN(end) && bytes.length !== end - start)
    throw new WrongAnswer('GetObject', 'a body of another length');
  return bytes;
}

/** Servers differ in the quotes that they put around an ETag, and proxies mark it as weak. */
const bareEtag = (etag: string): string => etag.replace(/^W\/|"/g, '');

/** Hands out a range of the listed version of an object. After a break it resumes, so that no byte comes twice. */
export class RangeReader {
  #position: number;
  #chunks: AsyncIterator<Buffer, undefined> | undefined;

  /** @param listed Its `place` is the object's full name, for messages. */
  constructor(
    private readonly name: Pick<GetObjectRequest, 'Bucket' | 'Key' | 'RequestPayer'>,
    private readonly listed: Pick<StoredObject, 'size' | 'version'> & { place: string },
    private readonly range: ByteRange,
  ) {
    this.#position = range.start;
  }

  get isDone(): boolean {
    return this.#position >= this.range.end;
  }

  async next(client: S3Client): Promise<Buffer> {
    try {
      this.#chunks ??= await this.#open(client);
      const { value } = await this.#chunks.next();
      if (!value) throw new Error('the body ended early');
      if (this.#position + value.length > this.range.end) throw new WrongAnswer('GetObject', 'too long a body');
      this.#position += value.length;
      return value;
    } catch (error) {
      await this.close();
      const isChanged = isNoSuchKey(error) || statusOf(error) === 412 || statusOf(error) === 416;
      throw isChanged ? new ChangedError(this.listed.place) : error;
    }
  }

  /** Reading to the end hands the connection back; an unread body would hold it for ever. */
  async close(): Promise<void> {
    const chunks = this.#chunks;
    this.#chunks = undefined;
    await (this.isDone ? chunks?.next() : chunks?.return?.())?.catch(() => undefined);
  }

  async #open(client: S3Client): Promise<AsyncIterator<Buffer, undefined>> {
    const { version, size, place } = this.listed;
    const Range = rangeHeader({ start: this.#position, end: this.range.end });
    const { etag, objectBytes, stream } = await openBody(client, { ...this.name, IfMatch: version, Range });
    // Some servers ignore If-Match.
    const isSameVersion = bareEtag(etag) === bareEtag(version);
    if (isSameVersion && objectBytes === size)
      return stream[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
    stream.destroy();
    throw isSameVersion
      ? new WrongAnswer('GetObject', 'an object of another size than it listed')
      : new ChangedError(place);
  }
}
