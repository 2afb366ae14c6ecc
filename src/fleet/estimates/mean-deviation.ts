import { RECENT } from './memory.js';

/** How far a backend's reported number usually strays from its own mean. */
export class MeanDeviation {
  size = 0;
  #mean: number | undefined;

  add(value: number): void {
    const stray = value - (this.#mean ??= value);
    this.#mean += RECENT * stray;
    this.size += RECENT * (Math.abs(stray) - this.size);
  }
}
