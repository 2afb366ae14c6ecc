import {
  noEvidence,
  type Delivery,
  type Evidence,
  type Kill,
  type Outcome,
  type Stall,
  type Use,
} from './evidence.js';
import type { Protocol } from './reuse.js';
import { watchStalls } from './stalls.js';
import type { Place } from './trials.js';

type News =
  | { readonly outcome: Outcome }
  | { readonly delivery: Delivery }
  | { readonly use: Use }
  | { readonly discard: Protocol }
  | { readonly copy: Place }
  | { readonly kill: Kill }
  | { readonly stall: Stall }
  | { readonly offence: string };

/** Gathers a round's evidence from all processes. */
export class Witness {
  /** Resolves with the reason why the soak cannot go on. */
  readonly aborted: Promise<string>;
  abort: (reason: string) => void = () => undefined;
  #evidence = noEvidence();
  readonly #catchUp = watchStalls((stall) => this.hear({ stall: { ...stall, ofClient: true } }));

  constructor() {
    this.aborted = new Promise((resolve) => (this.abort = resolve));
  }

  readonly hear = (news: News): void => {
    if ('outcome' in news) this.#evidence.outcomes.push(news.outcome);
    else if ('delivery' in news) this.#evidence.deliveries.push(news.delivery);
    else if ('use' in news) this.#evidence.uses.push(news.use);
    else if ('discard' in news) this.#evidence.discards.push(news.discard);
    else if ('copy' in news) this.#evidence.copies.push(news.copy);
    else if ('kill' in news) this.#evidence.kills.push(news.kill);
    else if ('offence' in news) this.abort(news.offence);
    else this.#evidence.stalls.push(news.stall);
  };

  /** All since the last call. */
  take(): Evidence {
    this.#catchUp();
    const evidence = this.#evidence;
    this.#evidence = noEvidence();
    return evidence;
  }
}
