import { countOf } from '../../text.js';
import { LossError } from '../source/losses.js';

export interface LostFile {
  place: string;
  /** Clean and the rejects follow from raw. */
  canBeRebuilt: boolean;
}

const FILES_NAMED = 5;

/** Files that a commit names were gone from staging before they were in place. */
export class LostFilesError extends LossError {
  readonly canBeRebuilt: boolean;

  constructor(commitNumber: number, files: LostFile[]) {
    const canBeRebuilt = files.every((file) => file.canBeRebuilt);
    const places = files.map(({ place }) => place).sort();
    const named = places.slice(0, FILES_NAMED).join(', ') + (places.length > FILES_NAMED ? ' and more' : '');
    const advice = canBeRebuilt
      ? 'Raw is whole, so drain --rebuild makes up for it.'
      : 'Restore what is gone, or give drain --accept-loss once to record the loss and go on.';
    super(
      `Commit ${commitNumber} lost ${countOf(files.length, 'file')} from staging: ${named}. ${advice} Keep lifecycle rules away from _sparkify/.`,
      places.map((place) => `${place} was committed, and vanished before it was in place`),
    );
    this.canBeRebuilt = canBeRebuilt;
  }
}
