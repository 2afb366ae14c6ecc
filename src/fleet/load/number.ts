/** Keeps sums and products of loads finite. */
const HIGHEST_LOAD = 1e15;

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
