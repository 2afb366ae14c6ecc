/** Percentiles of the last `capacity` values. The values are sorted again when an eighth of them are new. */
export class Percentiles {
  readonly #values: number[] = [];
  #added = 0;
  #sorted = new Float64Array();
  #sortedAt = 0;

  constructor(private readonly capacity: number) {}

  get count(): number {
    return this.#values.length;
  }

  add(value: number): void {
    this.#values[this.#added++ % this.capacity] = value;
  }

  /** The quantile for `share`, such as 0.95 for the p95. Undefined if there are no values. */
  at(share: number): number | undefined {
    if (this.#added - this.#sortedAt > this.#sorted.length / 8) {
      this.#sorted = Float64Array.from(this.#values).sort();
      this.#sortedAt = this.#added;
    }
    return this.#sorted[Math.floor(share * this.#sorted.length)];
  }
}
