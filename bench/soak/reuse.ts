// Whether the sidecar reuses its connections to the pods, by the pods' own count.
import type { Evidence } from './evidence.js';

/** The most connections for each request. With no reuse it is 1. bench/soak/README.md derives the bounds. */
const MAX_OPENED = {
  'HTTP/1.1': 0.75,
  'HTTP/1.1 on TLS': 0.75,
  'HTTP/2': 0.5,
  'HTTP/2 on TLS': 0.5,
};
/** The same for those that were closed right after a whole answer, which few faults explain. */
const MAX_DISCARDED = 0.1;

export type Protocol = keyof typeof MAX_OPENED;

/** Over the whole run. */
export class Reuse {
  readonly #counts = (Object.keys(MAX_OPENED) as Protocol[]).map((protocol) => ({
    protocol,
    requests: 0,
    opened: 0,
    discarded: 0,
  }));

  add({ uses, discards }: Evidence): void {
    for (const counts of this.#counts) {
      const own = uses.filter(({ protocol }) => protocol === counts.protocol);
      counts.requests += own.length;
      counts.opened += own.filter(({ isFirst }) => isFirst).length;
      counts.discarded += discards.filter((protocol) => protocol === counts.protocol).length;
    }
  }

  get summary(): string {
    const each = this.#counts.map(
      ({ protocol, requests, opened, discarded }) =>
        `${opened}/${requests} ${protocol}${discarded > 0 ? ` (${discarded} discarded)` : ''}`,
    );
    return `connections/requests ${each.join(', ')}`;
  }

  findings(): string[] {
    return this.#counts.flatMap(({ protocol, requests, opened, discarded }) => {
      if (requests === 0) return `no request reached a pod by ${protocol}`;
      const beyond = (count: number, what: string, bound: number): string[] =>
        count > bound * requests
          ? [
              `connections not reused: ${count} ${what} for ${requests} requests by ${protocol}; the bound is ${bound} for each`,
            ]
          : [];
      return [
        ...beyond(opened, 'opened', MAX_OPENED[protocol]),
        ...beyond(discarded, 'discarded', MAX_DISCARDED),
      ];
    });
  }
}
