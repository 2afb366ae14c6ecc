/** Keeps sums and products of loads finite. */
const HIGHEST_LOAD = 1e15;

const POINT = 0x2e;
const ZERO = 0x30;

const DECIMAL = /^[ \t\r\n]*((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)[ \t\r\n]*$/i;

/** One non-negative decimal number. `Number` alone would also take '', '0x1' and 'Infinity'. */
export function parseLoad(text: string): number | undefined {
  const load = Number(DECIMAL.exec(text)?.[1]);
  return Number.isFinite(load) ? Math.min(load, HIGHEST_LOAD) : undefined;
}

/** Plain digits, with no exponent, which any client can read. */
export function formatLoad(load: number): string {
  return String(Math.round(Math.min(load, HIGHEST_LOAD) * 1e4) / 1e4);
}

/** The most characters that `formatLoad` gives. */
export const MAX_LOAD_DIGITS = 21;

/**
 * Writes what `formatLoad` returns into `bytes`, and returns the end offset. It avoids a string,
 * since V8 is slow to print a fraction and caches each one.
 */
export function writeLoad(load: number, bytes: Buffer, at: number): number {
  const scaled = Math.round(load * 1e4);
  if (!(scaled >= 0 && scaled < 2 ** 31)) return at + bytes.write(formatLoad(load), at, 'latin1');
  let unit = 1e4;
  while (10 * unit <= scaled) unit *= 10;
  for (let rest = scaled | 0; unit >= 1e4 || rest > 0; unit /= 10) {
    if (unit === 1e3) bytes[at++] = POINT;
    const digit = (rest / unit) | 0;
    bytes[at++] = ZERO + digit;
    rest -= digit * unit;
  }
  return at;
}
