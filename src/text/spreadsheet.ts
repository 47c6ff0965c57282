const FORMULA_START = /^(\s*[-+=@]|[\t\r])/;

/** Whether a spreadsheet would evaluate a cell with this text. Most text starts with a letter, and needs no pattern. */
export function looksLikeFormula(text: string): boolean {
  const first = text.charCodeAt(0);
  return !(first >= 0x41 && first <= 0x7a) && FORMULA_START.test(text);
}

export const guardFormula = (text: string): string => (looksLikeFormula(text) ? `'${text}` : text);
