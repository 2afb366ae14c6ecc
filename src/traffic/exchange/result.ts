import type { Refusal } from '../../wire/http/refusal.js';

/** How a request ended. */
export interface Result {
  /** What the client was told; nothing if it left first. */
  readonly status: number | undefined;
  readonly backend?: string | undefined;
  readonly tries: number;
  /** When the last try began, and when the head of its answer came. */
  readonly triedAtMs?: number | undefined;
  readonly answeredAtMs?: number | undefined;
  /** Set when Plimsoll answered, or cut the answer short. */
  readonly refusal?: Refusal | undefined;
}
