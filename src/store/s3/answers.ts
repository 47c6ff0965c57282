// A status of 200 proves nothing: proxies answer it with an empty page, S3 puts errors inside it, and some servers ignore
// a Range or unpack an object while they send it. So each answer is checked against its request, for every caller, and
// the body of an object is checked as it is read.
import { Readable } from 'node:stream';
import * as s3 from '@aws-sdk/client-s3';
import type { HttpResponse } from '@smithy/types';
import { type ByteRange, ChangedError, readWhole, type StoredObject } from '../store.js';
import { isNoSuchKey, statusOf, WrongAnswer } from './errors.js';

/** Says what is wrong with an answer, as the end of "answered GetObject with …", or gives undefined. */
type Check = (request: never, answer: never, response: HttpResponse) => string | undefined;

const unless = (proof: unknown, name: string): string | undefined => (proof ? undefined : `no ${name}`);

const CHECKS: Record<string, Check | undefined> = {
  GetObject: checkBody,
  HeadObject: (_: unknown, { ETag, ContentLength }: s3.HeadObjectOutput) =>
    unless(ETag, 'ETag') ?? unless(ContentLength !== undefined, 'Content-Length'),
  ListObjectsV2: checkListing,
  ListMultipartUploads: (_: unknown, { IsTruncated }: s3.ListMultipartUploadsOutput) =>
    unless(IsTruncated !== undefined, 'list of uploads'),
  PutObject: (_: unknown, { ETag }: s3.PutObjectOutput) => unless(ETag, 'ETag'),
  CopyObject: (_: unknown, { CopyObjectResult }: s3.CopyObjectOutput) => unless(CopyObjectResult?.ETag, 'ETag'),
  CreateMultipartUpload: (_: unknown, { UploadId }: s3.CreateMultipartUploadOutput) => unless(UploadId, 'UploadId'),
  UploadPart: (_: unknown, { ETag }: s3.UploadPartOutput) => unless(ETag, 'ETag'),
  CompleteMultipartUpload: (_: unknown, { ETag }: s3.CompleteMultipartUploadOutput) => unless(ETag, 'ETag'),
};

/** Throws WrongAnswer. The store checks deletions itself, as it can make up for an unclear answer to those. */
export function checkAnswer(operation: string, request: object, answer: object, response: HttpResponse): void {
  const fault = CHECKS[operation]?.(request as never, answer as never, response);
  if (fault === undefined) return;
  if (response.body instanceof Readable) response.body.destroy();
  throw new WrongAnswer(operation, fault);
}

function checkBody(
  { Range }: s3.GetObjectRequest,
  answer: s3.GetObjectCommandOutput,
  { statusCode, headers }: HttpResponse,
): string | undefined {
  if (statusCode !== 200 && statusCode !== 206) return `status ${statusCode}`;
  if (!answer.ETag) return 'no ETag';
  // Without a length or chunks, a connection that breaks would pass for the end of the body.
  if (!Range && statusCode === 200) return unless(headers['content-length'] ?? headers['transfer-encoding'], 'length');
  const [first = 0, last = Infinity] = Range?.match(/\d+/g)?.map(Number) ?? [];
  const { start, end, objectBytes } = rangeSent(answer);
  const length = answer.ContentLength ?? end - start;
  const isAsAsked = start === first && end === Math.min(last + 1, objectBytes) && length === end - start;
  return isAsAsked ? undefined : 'other bytes than those that were asked for';
}

function checkListing(request: s3.ListObjectsV2Request, answer: s3.ListObjectsV2Output): string | undefined {
  const { IsTruncated, NextContinuationToken: token, Contents = [] } = answer;
  if (IsTruncated === undefined) return 'no listing';
  if (IsTruncated && (!token || token === request.ContinuationToken)) return 'a truncated listing and no new token';
  for (const { Key, Size, ETag } of Contents) {
    if (Key === undefined || Size === undefined || (Size > 0 && !ETag)) return 'a key without its size or ETag';
  }
  return undefined;
}

/** Which bytes of its object a GET's body holds. The end and the size are NaN if a whole object is sent in chunks. */
function rangeSent(answer: s3.GetObjectCommandOutput): ByteRange & { objectBytes: number } {
  const { $metadata, ContentRange = '', ContentLength = NaN } = answer;
  if ($metadata.httpStatusCode !== 206) return { start: 0, end: ContentLength, objectBytes: ContentLength };
  const [, first, last, size] = /^bytes (\d+)-(\d+)\/(\d+)$/.exec(ContentRange) ?? [];
  return { start: Number(first), end: Number(last) + 1, objectBytes: Number(size) };
}

export type ObjectName = Pick<s3.GetObjectRequest, 'Bucket' | 'Key' | 'RequestPayer'>;

const rangeHeader = ({ start, end }: ByteRange): string => `bytes=${start}-${end - 1}`;

export async function getBytes(client: s3.S3Client, name: ObjectName, range?: ByteRange): Promise<Buffer> {
  const answer = await client.send(new s3.GetObjectCommand({ ...name, Range: range && rangeHeader(range) }));
  const bytes = await readWhole(answer.Body as Readable);
  const { start, end } = rangeSent(answer);
  if (Number.isNaN(end) || bytes.length === end - start) return bytes;
  throw new WrongAnswer('GetObject', 'a body of another length');
}

/** Servers differ in the quotes that they put around an ETag, and proxies mark it as weak. */
const bareEtag = (etag: string): string => etag.replace(/^W\/|"/g, '');

/** Streams a range of the listed version of an object, which is called `place` in messages. */
export async function* streamRange(
  client: s3.S3Client,
  name: ObjectName,
  { version, size, place }: Pick<StoredObject, 'size' | 'version'> & { place: string },
  range: ByteRange,
): AsyncGenerator<Buffer, undefined> {
  const request = new s3.GetObjectCommand({ ...name, IfMatch: version, Range: rangeHeader(range) });
  const answer = await client.send(request).catch((error: unknown) => {
    throw isNoSuchKey(error) || [412, 416].includes(statusOf(error)) ? new ChangedError(place) : error;
  });
  const body = answer.Body as Readable;
  try {
    // Some servers ignore If-Match.
    if (bareEtag(answer.ETag!) !== bareEtag(version)) throw new ChangedError(place);
    if (rangeSent(answer).objectBytes !== size)
      throw new WrongAnswer('GetObject', 'an object of another size than it listed');
    let bytesLeft = range.end - range.start;
    for await (const chunk of body as AsyncIterable<Buffer>) {
      bytesLeft -= chunk.length;
      if (bytesLeft < 0) throw new WrongAnswer('GetObject', 'too long a body');
      yield chunk;
    }
    if (bytesLeft > 0) throw new Error('the body ended early');
  } finally {
    // An unread body would hold its connection for ever.
    body.destroy();
  }
}
