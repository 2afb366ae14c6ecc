/** One way of measuring this pod's load. */
export interface Signal {
  /** Rejects, in plain words, if it cannot tell just now. */
  read(): Promise<number>;
  /** The load is a share of capacity, so 1 is full. */
  readonly isShare?: boolean;
  stop?(): void;
}
