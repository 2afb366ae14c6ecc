import type { Refusal } from '../../wire/http/refusal.js';
import type { HedgeOutcome } from './hedge.js';

/** How a request ended. */
export interface Result {
  /** What the client was told; nothing if it left first. */
  readonly status: number | undefined;
  readonly backend?: string | undefined;
  readonly tries: number;
  /** How often a busy pod handed it back. Those are no tries. */
  readonly declines?: number | undefined;
  /** Set if a copy was sent, which is no try either. */
  readonly hedge?: HedgeOutcome | undefined;
  /** When it last began to wait for room under a `maxInFlight`. */
  readonly queuedAtMs?: number | undefined;
  /** When the last try began, and when the head of its answer came. */
  readonly triedAtMs?: number | undefined;
  readonly answeredAtMs?: number | undefined;
  /** Set when Plimsoll answered, or cut the answer short. */
  readonly refusal?: Refusal | undefined;
  /** What filters have to say of it, for the access log. */
  readonly notes?: Readonly<Record<string, string>> | undefined;
}
