/** 0 for none. Between two halves that disagree, it sides with the lower. It sorts `values`. */
export function lowerMedian(values: number[]): number {
  return values.sort((a, b) => a - b)[(values.length - 1) >> 1] ?? 0;
}
