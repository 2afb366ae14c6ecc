export type Health = 'unknown' | 'healthy' | 'unhealthy';

export interface Thresholds {
  readonly rise: number;
  readonly fall: number;
}

/** Health with hysteresis. The first result decides; after that, it takes so many in a row. */
export class Streak {
  health: Health = 'unknown';
  /** Results in a row that disagree with `health`. */
  against = 0;

  constructor(private readonly thresholds: Thresholds) {}

  /** How many contrary results in a row change `health`. */
  get needed(): number {
    if (this.health === 'unknown') return 1;
    return this.health === 'healthy' ? this.thresholds.fall : this.thresholds.rise;
  }

  /** Whether health changed. */
  record(ok: boolean): boolean {
    const seen = ok ? 'healthy' : 'unhealthy';
    this.against = seen === this.health ? 0 : this.against + 1;
    if (this.against < this.needed) return false;
    this.health = seen;
    this.against = 0;
    return true;
  }
}
