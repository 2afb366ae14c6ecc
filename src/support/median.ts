/** The median, or the lower of the two middle values; 0 if there are none. Sorts `values` in place. */
export function lowerMedian(values: number[]): number {
  return values.sort((a, b) => a - b)[(values.length - 1) >> 1] ?? 0;
}
