import { inputSuite } from '../support/input-suite.js';
import { ON_DISK } from '../support/places.js';

describe('untidy input, on disk', () => inputSuite(() => ON_DISK));
