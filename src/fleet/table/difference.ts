import { mustGet } from '../../support/lookup.js';
import type { Backend, Endpoint } from './backend.js';

/**
 * The backends that may have changed, and by address what stands in their place. `backends` was made
 * from `before`. A large set changes in one spot, and the endpoints around that are the same objects.
 */
export function difference(
  backends: ReadonlyMap<string, Backend>,
  before: readonly Endpoint[],
  now: readonly Endpoint[],
): [Backend[], Map<string, Endpoint>] {
  const shorter = Math.min(before.length, now.length);
  let head = 0;
  let tail = 0;
  while (head < shorter && before[head] === now[head]) head++;
  while (head + tail < shorter && before[before.length - 1 - tail] === now[now.length - 1 - tail])
    tail++;
  const gone = byAddress(before.slice(head, before.length - tail));
  const come = byAddress(now.slice(head, now.length - tail));

  // An address that is listed twice ties one spot to another.
  const isLocal =
    before.length === backends.size &&
    [...come.keys()].every((key) => gone.has(key) || !backends.has(key));
  return isLocal
    ? [[...gone.keys()].map((key) => mustGet(backends, key)), come]
    : [[...backends.values()], byAddress(now)];
}

/** Another pod on the same address is another backend, and so is one that goes or comes `down`. */
export function isSameBackend(before: Endpoint, now: Endpoint | undefined): boolean {
  return now !== undefined && now.uid === before.uid && !now.down === !before.down;
}

function byAddress(endpoints: readonly Endpoint[]): Map<string, Endpoint> {
  return new Map(endpoints.map((endpoint) => [endpoint.address.text, endpoint]));
}
