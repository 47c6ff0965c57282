const FORMULA_START = /^(\s*[-+=@]|[\t\r])/;

/** Whether a spreadsheet would evaluate a cell with this text. */
export const looksLikeFormula = (text: string): boolean => FORMULA_START.test(text);

export const guardFormula = (text: string): string => (looksLikeFormula(text) ? `'${text}` : text);
