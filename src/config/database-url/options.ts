// The options of a connection URL. Each one is used, refused, or reported as unused.
import { refuse } from '../mistake.js';
import type { UrlParts } from './split.js';

export interface Option {
  /** As it was written. */
  readonly name: string;
  readonly value: string;
}

/** Option names that affect security or the server's address, in any client. */
const SENSITIVE =
  /ssl|tls|cert|crypt|cipher|trust|secur|verif|auth|krb|gss|kerberos|jaas|sasl|passw|passfile|pwd|token|keystore|publickey|pubkey|binding|require|sock|host|addr|proxy|srv$|namedpipe|sentinel|mastername|^(pg)?port|^protocol$|^pipe$|^service|^servername/;
const TIMING = /timeout|keepalive|seconds$/;

const ANY = /^/;
const ON = /^(1|true)$/;
const OFF = /^(0|false)$/;
const NOT_REQUIRED = /^(disable|prefer)$/;
const TLS_1_2 = /tlsv1\.2/;

/** Sensitive options that are safe to ignore with these values, since a check already complies. */
const HARMLESS: ReadonlyMap<string, RegExp> = new Map([
  ['allowcleartextpasswords', ANY],
  ['allownativepasswords', ON],
  ['allowoldpasswords', ANY],
  ['allowpublickeyretrieval', ON],
  ['authplugin', /^(mysqlnativepassword|cachingsha2password)$/],
  ['enabledsslprotocolsuites', TLS_1_2],
  ['enabledtlsprotocols', TLS_1_2],
  ['gssencmode', NOT_REQUIRED],
  ['loadbalancehosts', ANY],
  ['protocol', /^(tcp|\d)$/],
  ['sslcompression', OFF],
  ['sslminprotocolversion', /^tlsv1(\.[12])?$/],
  ['sslsni', ON],
  ['tlsversion', TLS_1_2],
  ['tlsversions', TLS_1_2],
  ['uselibpqcompat', ANY],
]);

/** Clients spell one word `sslMode`, `ssl-mode` and `ssl_mode`. */
function normalized(word: string): string {
  return word.toLowerCase().replace(/[-_\s]/g, '');
}

/** A name as a message may show it. An odd one may be the tail of an unescaped password. */
function safeName(name: string): string {
  return /^[\w.;-]{1,48}$/.test(name) ? name : 'an option';
}

/**
 * An option with no value may be the part of a password after an unescaped `&`, so it is hidden.
 */
function safeNameOfUnknown({ name, value }: Option): string {
  return safeName(value ? name : '');
}

/**
 * Refuses a sensitive option that would be read as part of a value, as in
 * `?schema=a?sslmode=require`.
 */
export function refuseHiddenOption(text: string): void {
  for (const [, separator = '', name = ''] of text.matchAll(/([?;&])([\w.-]{1,48})=/g))
    if (SENSITIVE.test(normalized(name)))
      refuse(`has ${separator}${name}= within a value; options start at one ? and have & between`);
}

export class Options {
  /** The options not yet read, by normalized name. If one is repeated, the last wins. */
  readonly #unread: Map<string, Option>;
  readonly #unused: string[] = [];

  constructor(written: UrlParts['options']) {
    this.#unread = new Map(written.map(([name, value]) => [normalized(name), { name, value }]));
    for (const [name, { value }] of this.#unread)
      if (name !== 'password') refuseHiddenOption(value);
  }

  /** Takes the first of these normalized names that the URL has. The others are marked unused. */
  take(...names: string[]): Option | undefined {
    const [first, ...outranked] = names.flatMap((name) => this.#unread.get(name) ?? []);
    for (const name of names) this.#unread.delete(name);
    this.markUnused(...outranked);
    return first;
  }

  has(name: string): boolean {
    return this.#unread.has(name);
  }

  /** Marks these options unused, because another overrides them. */
  ignore(...names: string[]): void {
    this.markUnused(...names.map((name) => this.take(name)));
  }

  /** Like `take`, but an empty value counts as absent. */
  text(...names: string[]): Option | undefined {
    const option = this.take(...names);
    return option?.value ? option : undefined;
  }

  /** Looks an option's value up in `meanings`, whose keys list spellings with `|` between. */
  choice<T>(meanings: Readonly<Record<string, T>>, ...names: string[]): T | undefined {
    const option = this.take(...names);
    if (!option) return undefined;
    const entries = Object.entries(meanings);
    const found = entries.find(([words]) =>
      words.split('|').map(normalized).includes(normalized(option.value)),
    );
    const known = entries.map(([words]) => words.replace(/\|.*/, '')).join(', ');
    return found ? found[1] : refuse(`has an unknown ${option.name}; use one of ${known}`);
  }

  flag(...names: string[]): boolean | undefined {
    return this.choice({ 'true|1|yes|on|': true, 'false|0|no|off': false }, ...names);
  }

  markUnused(...options: (Pick<Option, 'name'> | undefined)[]): void {
    for (const option of options) if (option) this.#unused.push(safeName(option.name));
  }

  /**
   * Returns the names of the options that have no effect. Refuses the URL if an unread one is
   * sensitive.
   */
  finish(): string[] {
    const unread = [...this.#unread];
    const refused = unread.filter(
      ([name, { value }]) =>
        SENSITIVE.test(name) && !TIMING.test(name) && !HARMLESS.get(name)?.test(normalized(value)),
    );
    if (refused.length > 0) {
      const names = refused.map(([, option]) => safeNameOfUnknown(option)).join(' and ');
      refuse(`has ${names}, which Plimsoll cannot honour; give the check a URL without that`);
    }
    return [...this.#unused, ...unread.map(([, option]) => safeNameOfUnknown(option))];
  }
}
