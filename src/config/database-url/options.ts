// The options of a connection URL. Each one is used, refused, or reported as unused.
import { refuse } from '../mistake.js';
import type { UrlParts } from './split.js';

export interface Option {
  /** As it was written. */
  readonly name: string;
  readonly value: string;
}

/** Names that bear on security or on the address, in any client. */
const WEIGHTY =
  /ssl|tls|cert|crypt|cipher|trust|secur|verif|auth|krb|gss|kerberos|jaas|sasl|passw|passfile|pwd|token|keystore|publickey|pubkey|binding|require|sock|host|addr|proxy|srv$|namedpipe|sentinel|mastername|^(pg)?port|^protocol$|^pipe$|^service|^servername/;
const TIMING = /timeout|keepalive|seconds$/;

const ANY = /^/;
const ON = /^(1|true)$/;
const OFF = /^(0|false)$/;
const NOT_REQUIRED = /^(disable|prefer)$/;
const TLS_1_2 = /tlsv1\.2/;

/** Weighty names, with the values that ask for nothing that a check does not do. */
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
function plain(word: string): string {
  return word.toLowerCase().replace(/[-_\s]/g, '');
}

/** What stands in a name's place may be the rest of a password. */
function shown(name: string): string {
  return /^[\w.;-]{1,48}$/.test(name) ? name : 'an option';
}

/** An option with no value is as likely the part of a password after an unescaped `&`. */
function shownIfStray({ name, value }: Option): string {
  return shown(value ? name : '');
}

/** Such as `?schema=a?sslmode=require`, where a weighty option would pass for part of a value. */
export function refuseHiddenOption(text: string): void {
  for (const [, separator = '', name = ''] of text.matchAll(/([?;&])([\w.-]{1,48})=/g))
    if (WEIGHTY.test(plain(name)))
      refuse(`has ${separator}${name}= within a value; options start at one ? and have & between`);
}

export class Options {
  /** By plain name. Of an option that is repeated, the last counts. */
  readonly #left: Map<string, Option>;
  readonly #unused: string[] = [];

  constructor(written: UrlParts['options']) {
    this.#left = new Map(written.map(([name, value]) => [plain(name), { name, value }]));
    for (const [name, { value }] of this.#left) if (name !== 'password') refuseHiddenOption(value);
  }

  /** The first of these plain names that the URL has. Any later one gives way to it. */
  take(...names: string[]): Option | undefined {
    const [first, ...outranked] = names.flatMap((name) => this.#left.get(name) ?? []);
    for (const name of names) this.#left.delete(name);
    this.passOver(...outranked);
    return first;
  }

  has(name: string): boolean {
    return this.#left.has(name);
  }

  /** These give way to another option. */
  outrank(...names: string[]): void {
    this.passOver(...names.map((name) => this.take(name)));
  }

  /** An empty value is none. */
  text(...names: string[]): Option | undefined {
    const option = this.take(...names);
    return option?.value ? option : undefined;
  }

  /** The meaning of an option's value. `meanings` is by plain value, with `|` between spellings. */
  choice<T>(meanings: Readonly<Record<string, T>>, ...names: string[]): T | undefined {
    const option = this.take(...names);
    if (!option) return undefined;
    const entries = Object.entries(meanings);
    const found = entries.find(([words]) =>
      words.split('|').map(plain).includes(plain(option.value)),
    );
    const known = entries.map(([words]) => words.replace(/\|.*/, '')).join(', ');
    return found ? found[1] : refuse(`has an unknown ${option.name}; use one of ${known}`);
  }

  flag(...names: string[]): boolean | undefined {
    return this.choice({ 'true|1|yes|on|': true, 'false|0|no|off': false }, ...names);
  }

  passOver(...options: (Pick<Option, 'name'> | undefined)[]): void {
    for (const option of options) if (option) this.#unused.push(shown(option.name));
  }

  /** Gives the names of the options that have no effect. Refuses if that would be a danger. */
  settle(): string[] {
    const left = [...this.#left];
    const refused = left.filter(
      ([name, { value }]) =>
        WEIGHTY.test(name) && !TIMING.test(name) && !HARMLESS.get(name)?.test(plain(value)),
    );
    if (refused.length > 0) {
      const names = refused.map(([, option]) => shownIfStray(option)).join(' and ');
      refuse(`has ${names}, which Plimsoll cannot honour; give the check a URL without that`);
    }
    return [...this.#unused, ...left.map(([, option]) => shownIfStray(option))];
  }
}
