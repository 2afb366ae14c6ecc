import {
  noEvidence,
  type Delivery,
  type Evidence,
  type Kill,
  type Outcome,
  type Stall,
} from './evidence.js';
import { watchStalls } from './stalls.js';

type News =
  | { readonly outcome: Outcome }
  | { readonly delivery: Delivery }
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
