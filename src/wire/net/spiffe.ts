// SPIFFE IDs: how a certificate states one, and how a configuration names some.
import type { PeerCertificate } from 'node:tls';

const MAX_ID_LENGTH = 2048;
const DOMAIN = String.raw`spiffe://[a-z\d._-]+`;
/** Dot segments are not allowed, so that an ID has one spelling. */
const SEGMENT = String.raw`(?!\.\.?(/|$))[\w.-]+`;
const ID = new RegExp(`^${DOMAIN}(/${SEGMENT})+$`);
const LONG_PATTERN = new RegExp(`^${DOMAIN}(/${SEGMENT})*/(${SEGMENT}|\\*)$`);
const SHORT_PATTERN = /^(\*|[a-z\d][a-z\d-]*\/([a-z\d][a-z\d.-]*|\*))$/;

/** A workload whose identity has been verified. */
export interface Principal {
  /** Its SPIFFE ID. It has no character that a header, a log or a label would need escaped. */
  readonly id: string;
  /** This pod's SPIFFE ID when it verified the workload. */
  readonly by: string;
}

/** Tells whether a principal is among those that a setting names. */
export type Principals = (principal: Principal | undefined) => boolean;

/**
 * The ID in a workload's X.509 SVID. For any other certificate, throws a message that reads on from
 * "the certificate".
 */
export function spiffeIdOf({ subjectaltname = '', ca }: PeerCertificate): string {
  if (ca) throw new Error("is an authority's, and not a workload's");
  // Node escapes any comma within a name.
  const uris = subjectaltname.split(', ').filter((name) => name.startsWith('URI:'));
  if (uris.length !== 1) throw new Error(`has ${uris.length} URI names, and needs exactly one`);
  const id = uris.join().slice('URI:'.length);
  if (id.length > MAX_ID_LENGTH || !ID.test(id))
    throw new Error("has a URI name that is no workload's SPIFFE ID");
  return id;
}

/** `NAMESPACE/ACCOUNT`, or a whole ID. Either may end in the segment `*`, which may also stand alone. */
export function isIdPattern(text: string): boolean {
  return SHORT_PATTERN.test(text) || LONG_PATTERN.test(text);
}

/** Short patterns are of this pod's trust domain. */
export function principalsOf(patterns: readonly string[]): Principals {
  let known: { by: string; ids: Set<string>; prefixes: string[] } | undefined;
  return (principal) => {
    if (!principal) return false;
    const { id, by } = principal;
    if (known?.by !== by) {
      const all = patterns.map((pattern) => expandPattern(pattern, by));
      const prefixes = all.filter((each) => each.endsWith('*')).map((each) => each.slice(0, -1));
      known = { by, ids: new Set(all), prefixes };
    }
    return known.ids.has(id) || known.prefixes.some((prefix) => id.startsWith(prefix));
  };
}

/** Whether the principal is in a different trust domain from this pod. */
export function isForeign({ id, by }: Principal): boolean {
  return !id.startsWith(rootOf(by));
}

function expandPattern(pattern: string, own: string): string {
  if (pattern.startsWith('spiffe://')) return pattern;
  return rootOf(own) + (pattern === '*' ? '*' : `ns/${pattern.replace('/', '/sa/')}`);
}

/** `spiffe://DOMAIN/`. */
function rootOf(id: string): string {
  return id.slice(0, id.indexOf('/', 'spiffe://'.length) + 1);
}
