/** Markup that is ours, and so is not escaped again. */
export class Markup {
  constructor(readonly text: string) {}
}

type MarkupContent = Markup | string | number | readonly MarkupContent[];

function render(content: MarkupContent): string {
  if (content instanceof Markup) return content.text;
  if (typeof content === 'object') return content.map(render).join('');
  return String(content).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

/** A template in which every value is text unless it is Markup. */
export function markup(parts: TemplateStringsArray, ...values: MarkupContent[]): Markup {
  return new Markup(parts.reduce((text, part, index) => text + render(values[index - 1]!) + part));
}

export const longDate = (date: string): string =>
  new Date(date).toLocaleDateString('en-GB', { dateStyle: 'long', timeZone: 'UTC' });
