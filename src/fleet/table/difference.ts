import { mustGet } from '../../support/lookup.js';
import type { Backend, Endpoint } from './backend.js';

/**
 * Diffs two endpoint lists. Returns the backends that may have changed, and the endpoints that
 * replace them, by address. `backends` was built from `before`. A large list usually changes in one
 * spot, so the common prefix and suffix, which are the same objects, are skipped.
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
  const removed = byAddress(before.slice(head, before.length - tail));
  const added = byAddress(now.slice(head, now.length - tail));

  // A duplicate address may also be in the skipped part, so then the whole lists are compared.
  const isLocal =
    before.length === backends.size &&
    [...added.keys()].every((key) => removed.has(key) || !backends.has(key));
  return isLocal
    ? [[...removed.keys()].map((key) => mustGet(backends, key)), added]
    : [[...backends.values()], byAddress(now)];
}

/** Another pod on the same address is another backend, and so is one that goes or comes `down`. */
export function isSameBackend(before: Endpoint, now: Endpoint | undefined): boolean {
  return now !== undefined && now.uid === before.uid && !now.down === !before.down;
}

function byAddress(endpoints: readonly Endpoint[]): Map<string, Endpoint> {
  return new Map(endpoints.map((endpoint) => [endpoint.address.text, endpoint]));
}
