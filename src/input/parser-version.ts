/**
 * Raise it when the same input and settings give other stored rows, rejects or counts, whether through a change to this
 * code or to a dependency. The next run then parses all the input that is still there, and remaps the rest.
 * `test/versions/` fails if they change and this does not.
 */
export const PARSER_VERSION = 4;
