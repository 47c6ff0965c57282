import * as s3 from '@aws-sdk/client-s3';
import { JobError } from '../../errors.js';
import { locate, readWhole, type Store } from '../store.js';

const BODY = Buffer.from('access check');

/** Puts a few files below `folder` through all that happens to a run's files, and removes them. */
export async function checkFileAccess(store: Store, folder: string): Promise<void> {
  const move = { from: `${folder}/written`, to: `${folder}/moved` };
  try {
    await store.get(`${folder}/absent`);
    await store.stat(`${folder}/absent`);
    await store.put(move.from, BODY);
    await store.move([move]);
    const moved = await store.stat(move.to);
    if (!moved || !BODY.equals(await readWhole(store.read(moved)))) {
      throw new JobError(`${locate(store, move.to)} did not hold what had just been copied there. Check the server.`);
    }
    // Nothing is this old, so it only lists.
    await store.discardUnfinished(0);
  } catch (error) {
    await store.remove([move.from, move.to]).catch(() => undefined);
    throw error;
  }
  await store.remove([move.to]);
}

/** Finishes one upload in parts and aborts another. Under KMS, parts need a right that a plain write does not. */
export async function checkUploadAccess(client: s3.S3Client, target: s3.CreateMultipartUploadRequest): Promise<void> {
  const { Bucket, Key } = target;
  const abandoned = await client.send(new s3.CreateMultipartUploadCommand(target));
  await client.send(new s3.AbortMultipartUploadCommand({ Bucket, Key, UploadId: abandoned.UploadId }));
  const isSummed = (await client.config.requestChecksumCalculation()) === 'WHEN_SUPPORTED';
  const ChecksumAlgorithm = isSummed ? 'CRC32' : undefined;
  const { UploadId } = await client.send(new s3.CreateMultipartUploadCommand({ ...target, ChecksumAlgorithm }));
  const upload = { Bucket, Key, UploadId };
  try {
    const { ETag, ChecksumCRC32 } = await client.send(
      new s3.UploadPartCommand({ ...upload, PartNumber: 1, Body: BODY }),
    );
    const MultipartUpload = { Parts: [{ PartNumber: 1, ETag, ChecksumCRC32 }] };
    await client.send(new s3.CompleteMultipartUploadCommand({ ...upload, MultipartUpload }));
  } catch (error) {
    await client.send(new s3.AbortMultipartUploadCommand(upload)).catch(() => undefined);
    throw error;
  }
  await client.send(new s3.DeleteObjectCommand({ Bucket, Key }));
}
