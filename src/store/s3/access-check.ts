// Trials of what a server or a policy may refuse, so that the job fails at its start and not halfway.
import * as s3 from '@aws-sdk/client-s3';
import { JobError, UsageError } from '../../errors.js';
import { locate, readWhole, type Store } from '../store.js';

const BODY = Buffer.from('access check');

export async function checkCreateOnly(store: Store, key: string): Promise<void> {
  await store.create(key, Buffer.from('first'));
  const isOverwritten = await store.create(key, Buffer.from('second'));
  await store.remove([key]);
  if (!isOverwritten) return;
  throw new UsageError(
    `The server of ${store.location} ignores create-only writes (If-None-Match), so two runs could mix. Upgrade it, or use another store.`,
  );
}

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
