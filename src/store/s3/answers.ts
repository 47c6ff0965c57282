// A status of 200 proves nothing: proxies answer it with an empty page, S3 puts errors inside it, and some servers ignore
// a Range or unpack an object while they send it. So each answer is checked against its request, for every caller.
import { Readable } from 'node:stream';
import type * as s3 from '@aws-sdk/client-s3';
import type { HttpResponse } from '@smithy/types';
import { WrongAnswer } from './faults.js';

/** Says what is wrong with an answer, as the end of "answered GetObject with …", or gives undefined. */
type Check = (request: never, answer: never, response: HttpResponse) => string | undefined;

const CONTENT_RANGE = /^bytes (\d+)-(\d+)\/(\d+)$/;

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

/** Throws WrongAnswer. The store checks deletions itself, as it can make up for a doubtful answer to those. */
export function checkAnswer(operation: string, request: object, answer: object, response: HttpResponse): void {
  const fault = CHECKS[operation]?.(request as never, answer as never, response);
  if (fault === undefined) return;
  if (response.body instanceof Readable) response.body.destroy();
  throw new WrongAnswer(operation, fault);
}

/** Which bytes of its object a GET's body holds. The end and the size are NaN if a whole object is sent in chunks. */
export interface ContentRange {
  start: number;
  end: number;
  objectBytes: number;
}

export function extentOf({
  $metadata,
  ContentRange = '',
  ContentLength = NaN,
}: s3.GetObjectCommandOutput): ContentRange {
  if ($metadata.httpStatusCode !== 206) return { start: 0, end: ContentLength, objectBytes: ContentLength };
  const [, first, last, size] = CONTENT_RANGE.exec(ContentRange) ?? [];
  return { start: Number(first), end: Number(last) + 1, objectBytes: Number(size) };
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
  const { start, end, objectBytes } = extentOf(answer);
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
