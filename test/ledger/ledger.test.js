import assert from 'node:assert/strict';
import { fileName } from '#src/ledger/commits/staging.js';
import { Ledger } from '#src/ledger/ledger.js';
import { upgradeSegment } from '#src/ledger/older-formats.js';
import { FolderStore } from '#src/store/folder.js';
import { tempFolder } from '../support/files.js';
import { liveEntry, segment } from '../support/ledger-entries.js';

const saved = (segments, commit) => new Ledger(new FolderStore(tempFolder()), []).with(segments).saved(commit);

const idsIn = async (ledger) => (await ledger.find(() => true)).map(({ id }) => id);

describe('the part of a ledger that is partial or restored', () => {
  it('leaves out a manifest of whole records', async () => {
    const ledger = await saved([segment([liveEntry()])], 1);
    assert.deepEqual(await idsIn(ledger.partialOrRestored()), []);
  });

  it('has a partial segment', async () => {
    const ledger = await saved([segment([liveEntry()], { isPartial: true })], 1);
    assert.deepEqual(await idsIn(ledger.partialOrRestored()), ['segment']);
  });

  it('has the whole records that format 3 restored from the table events', async () => {
    const name = `/lake/events/year=2018/month=11/${fileName(2, '0123456789abcdef', 0)}`;
    const restored = upgradeSegment({
      id: 'restored',
      kind: 'logs',
      records: { playPages: ['NextSong'] },
      files: [{ name, state: 'pinned', changedIn: 3, counts: { files: 1, rows: 2, events: 2 } }],
      spills: [],
    });
    assert.equal(restored.isPartial, undefined);
    const ledger = await saved([restored], 4);
    assert.deepEqual(await idsIn(ledger.partialOrRestored()), ['restored']);
  });
});

describe('the part of a ledger that changed for a commit', () => {
  it('has an entry that was revised in an earlier manifest, before and after it is saved', async () => {
    const ledger = await saved([segment([liveEntry()])], 1);
    assert.deepEqual(await idsIn(ledger.changedFor(2)), []);
    const revised = await ledger.withEntries((_, entry) => ({ ...entry, isGone: true }));
    assert.deepEqual(await idsIn(revised.changedFor(2)), ['segment']);
    assert.deepEqual(await idsIn((await revised.saved(2)).changedFor(2)), ['segment']);
  });
});
