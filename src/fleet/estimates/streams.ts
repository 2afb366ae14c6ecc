// What tells a stream, which is open but takes no worker, from a request that is work.
import { hashOf } from '../../support/hash.js';
import { RECENT } from './memory.js';

/** The kinds that are remembered, and how much of a target tells its kind. */
const MAX_KINDS = 256;
const MAX_TARGET = 256;

export interface RequestLine {
  readonly method: string;
  readonly target: string;
}

/** A package's service with its method, as in gRPC, or a version. A digit in these is part of a name. */
const NAME = /\/(?:\w+\.)+[A-Z]\w*\/\w+|\/v\d\d?(?:[a-z]+\d*)?(?=[/?]|$)/;
const ID_OR_VALUE = /\/[^/?\d]*\d[^/?]*|=[^&]*/;
const PARTS = new RegExp(`(${NAME.source})|${ID_OR_VALUE.source}`, 'g');

/** Alike for requests that differ only in ids (other segments with a digit) and in their query's values. */
export function kindOf({ method, target }: RequestLine): number {
  return hashOf(method + target.slice(0, MAX_TARGET).replace(PARTS, '$1/'));
}

interface Kind {
  /** Of its recent requests, the share that became streams. */
  lasting: number;
  /** The last of those had no answer while it lasted, as a long poll has none. */
  unanswered: boolean;
}

/** The streams of one fleet. Until it has had one, a request costs it nothing. */
export class Streams {
  open = 0;
  readonly #kinds = new Map<number, Kind>();

  /** What requests of this kind have mostly turned out to be, if that is a stream. */
  expected(request: RequestLine | undefined): 'answered' | 'unanswered' | undefined {
    const kind = this.#find(request);
    if (!kind || kind.lasting < 0.5) return undefined;
    return kind.unanswered ? 'unanswered' : 'answered';
  }

  /** Whether this kind has been seen to end soon as a rule. One that then lasts is stuck or costly. */
  isBrief(request: RequestLine | undefined): boolean {
    return (this.#find(request)?.lasting ?? 1) < 0.5;
  }

  lasted(request: RequestLine | undefined, unanswered: boolean): void {
    if (!request) return;
    const key = kindOf(request);
    const lasting = this.#kinds.get(key)?.lasting ?? 1;
    this.#kinds.delete(key);
    this.#kinds.set(key, { lasting: lasting + RECENT * (1 - lasting), unanswered });
    if (this.#kinds.size <= MAX_KINDS) return;
    const [oldest = key] = this.#kinds.keys();
    this.#kinds.delete(oldest);
  }

  endedSoon(request: RequestLine | undefined): void {
    const kind = this.#find(request);
    if (kind) kind.lasting *= 1 - RECENT;
  }

  #find(request: RequestLine | undefined): Kind | undefined {
    return request && this.#kinds.size > 0 ? this.#kinds.get(kindOf(request)) : undefined;
  }
}
