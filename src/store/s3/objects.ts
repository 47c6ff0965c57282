// Between the store's terms and those of the SDK's requests and answers.
import type * as s3 from '@aws-sdk/client-s3';
import type { S3Settings } from '../../config/schema.js';
import type { ByteRange, StoredObject } from '../store.js';
import { WrongAnswer } from './faults.js';

export type Encryption = Pick<s3.PutObjectRequest, 'ServerSideEncryption' | 'SSEKMSKeyId'>;

export interface ListedPage {
  objects: StoredObject[];
  /** The folders that a delimiter gathered keys into, without their last slash. */
  folders: string[];
  token?: string;
}

const COLD_CLASSES = ['GLACIER', 'DEEP_ARCHIVE'];

export const rangeHeader = ({ start, end }: ByteRange): string => `bytes=${start}-${end - 1}`;

export function encryptionOf({ encryption, kmsKeyId }: S3Settings): Encryption {
  if (kmsKeyId) return { ServerSideEncryption: 'aws:kms', SSEKMSKeyId: kmsKeyId };
  return encryption ? { ServerSideEncryption: encryption } : {};
}

/**
 * @param root The store's prefix, which is taken off each key.
 * @param asked The prefix that was listed.
 */
export function fromListing(answer: s3.ListObjectsV2Output, root: string, asked: string): ListedPage {
  const decode = (encoded = ''): string => {
    const key = answer.EncodingType === 'url' ? decodeURIComponent(encoded.replaceAll('+', ' ')) : encoded;
    if (!key.startsWith(asked)) throw new WrongAnswer('ListObjectsV2', 'keys from another prefix');
    return key.slice(root.length);
  };
  const objects = (answer.Contents ?? []).map(({ Key, Size = 0, ETag = '', LastModified, StorageClass = '' }) => {
    const object: StoredObject = { key: decode(Key), size: Size, version: ETag, modifiedMs: Number(LastModified) };
    if (COLD_CLASSES.includes(StorageClass)) object.isCold = true;
    return object;
  });
  const folders = (answer.CommonPrefixes ?? []).map(({ Prefix }) => decode(Prefix).slice(0, -1));
  return { objects, folders, token: answer.NextContinuationToken };
}

export function fromHead(key: string, head: s3.HeadObjectOutput): StoredObject {
  const { ContentLength = 0, ETag = '', LastModified, Expiration = '' } = head;
  const object: StoredObject = { key, size: ContentLength, version: ETag, modifiedMs: Number(LastModified) };
  const expiresAtMs = Date.parse(/expiry-date="([^"]+)"/.exec(Expiration)?.[1] ?? '');
  if (!Number.isNaN(expiresAtMs)) object.expiresAtMs = expiresAtMs;
  return object;
}
