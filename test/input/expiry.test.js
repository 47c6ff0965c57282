import { assertOutlivesItsLogs } from '../support/expiry.js';
import { ON_DISK } from '../support/places.js';
import { withRealData } from '../support/real-data.js';

withRealData('the real data on disk', () => {
  it('equals the reference with no flags, before and after its logs expire', () => assertOutlivesItsLogs(ON_DISK));
});
