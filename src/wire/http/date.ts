/** The three forms of RFC 9110, 5.6.7. `Date.parse` alone would take `0` for a year. */
const WITH_ZONE = /^[a-z]{3,9}, \d\d[ -][a-z]{3}[ -](\d\d){1,2} \d\d:\d\d:\d\d GMT$/i;
const ASCTIME = /^[a-z]{3} [a-z]{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/i;

/** Milliseconds since 1970, or NaN. */
export function parseHttpDate(text = ''): number {
  if (WITH_ZONE.test(text)) return Date.parse(text);
  return ASCTIME.test(text) ? Date.parse(`${text} GMT`) : NaN;
}

let date = { second: 0, text: '' };

export function currentDate(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== date.second) date = { second, text: new Date(1000 * second).toUTCString() };
  return date.text;
}
