export interface StatusRange {
  readonly from: number;
  readonly to: number;
}

export function inRanges(status: number, ranges: readonly StatusRange[]): boolean {
  return ranges.some(({ from, to }) => status >= from && status <= to);
}
