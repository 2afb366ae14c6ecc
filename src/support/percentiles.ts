/** The percentiles of the last so many values. They are sorted again when an eighth of them is new. */
export class Percentiles {
  readonly #values: number[] = [];
  #added = 0;
  #sorted = new Float64Array();
  #sortedAt = 0;

  constructor(private readonly most: number) {}

  get count(): number {
    return this.#values.length;
  }

  add(value: number): void {
    this.#values[this.#added++ % this.most] = value;
  }

  /** The value that this share of them are within; nothing if there are none. */
  at(share: number): number | undefined {
    if (this.#added - this.#sortedAt > this.#sorted.length / 8) {
      this.#sorted = Float64Array.from(this.#values).sort();
      this.#sortedAt = this.#added;
    }
    return this.#sorted[Math.floor(share * this.#sorted.length)];
  }
}
