// The configuration of an adopted workload. Each part is derived once, and is the user's from then on:
// a later run neither changes it nor brings it back.
import { Document, isCollection, parseDocument as parseYaml, visit } from 'yaml';
import { parseDocument } from '../../config/document.js';
import { DEFAULT_LISTEN } from '../../config/schema/listener.js';
import { withValue } from '../../config/with-value.js';
import { parseListenAddress, type Address } from '../../wire/net/address.js';
import type { SvidFiles } from '../../wire/net/svid.js';
import { settingsOf, type Settings } from '../settings.js';
import { at, listAt, textAt, type Mapping } from '../yaml/data.js';

const HEADING = ' Derived by plimsoll inject --auto. A later run keeps your edits.';

/** The parts that have been derived, by key. The value is a listener's address, or else empty. */
export type Derived = Record<string, string>;

export class Configuration {
  readonly derived: Derived;
  readonly #document: Document;
  /** The document's data. */
  #data: unknown;
  #isChanged = false;

  constructor(
    private readonly base: Settings | undefined,
    derived: Derived,
  ) {
    this.derived = { ...derived };
    this.#document = base ? parseYaml(base.text, { merge: true }) : new Document({});
    if (!base) this.#document.commentBefore = HEADING;
    this.#data = this.#document.toJS();
  }

  get isEmpty(): boolean {
    return Object.keys(this.derived).length === 0;
  }

  /** The addresses that the sidecar listens on, so far. */
  get addresses(): Address[] {
    const written = [...this.#list('listeners'), ...this.#list('inbound')];
    return [
      ...(this.base?.ports.map(({ address }) => address) ?? []),
      ...written.flatMap((each) => parseListenAddress(textAt(each, 'listen') ?? '') ?? []),
    ];
  }

  /** Where the entry for this port of the app listens, if the user has one. */
  inboundFor(app: number): number | undefined {
    return this.base?.inbound.find((each) => each.app === app)?.listen;
  }

  /**
   * Adds an inbound entry for this port of the app, unless it has one or the user removed it.
   * Returns whether it has one now.
   */
  addInbound(app: number, entry: Mapping): boolean {
    const key = `inbound ${app}`;
    const isThere = this.inboundFor(app) !== undefined;
    const isNew = !isThere && !Object.hasOwn(this.derived, key);
    if (isNew) this.#add(['inbound'], entry);
    this.derived[key] = '';
    return isThere || isNew;
  }

  /** Where the listeners for this upstream are, or were before the user took them out. */
  addressesOf(upstream: string): Address[] {
    const present = this.#list('listeners').filter((each) => at(each, 'upstream') === upstream);
    return [
      ...present.map((each) => textAt(each, 'listen')),
      ...['alias', 'rewritten'].map((way) => textAt(this.derived, `${way} ${upstream}`)),
    ].flatMap((text) => parseListenAddress(text ?? '') ?? []);
  }

  /**
   * Adds an upstream and its listener, unless the user removed that. Returns whether the listener
   * is there now. A listener with `routes` is for a rewritten address.
   */
  addUpstream(name: string, settings: Mapping, listener: Mapping & { listen: string }): boolean {
    const key = `${listener.routes ? 'rewritten' : 'alias'} ${name}`;
    const isThere = (): boolean =>
      this.#list('listeners').some(
        (each) =>
          at(each, 'listen') === listener.listen &&
          (at(each, 'protocol') === 'udp') === (listener.protocol === 'udp'),
      );
    if (this.derived[key] !== listener.listen && !isThere()) {
      if (!listener.routes) this.removeAlias(name);
      // The default listener exists only while `listeners` is absent, so it is written out first.
      if (this.base?.hasUpstreams && !this.#document.has('listeners'))
        this.#add(['listeners'], { listen: DEFAULT_LISTEN });
      this.#add(['listeners'], listener);
      if (!at(this.#data, 'upstreams', name)) this.#add(['upstreams'], settings, name);
    }
    this.derived[key] = listener.listen;
    return isThere();
  }

  /** Takes out the listener of an alias that no longer holds, unless the user has added to it. */
  removeAlias(upstream: string): void {
    const key = `alias ${upstream}`;
    const index = this.#list('listeners').findIndex(
      (each) =>
        at(each, 'upstream') === upstream &&
        at(each, 'listen') === this.derived[key] &&
        !at(each, 'routes'),
    );
    if (index < 0) return;
    this.#document.deleteIn(['listeners', index]);
    this.#data = this.#document.toJS();
    Reflect.deleteProperty(this.derived, key);
    this.#isChanged = true;
  }

  addReadiness(checks: readonly Mapping[]): void {
    if (Object.hasOwn(this.derived, 'readiness') || checks.length === 0) return;
    this.derived.readiness = '';
    if (this.#list('readiness', 'checks').length > 0) return;
    for (const check of checks) this.#add(['readiness', 'checks'], check);
  }

  addIdentity(files: SvidFiles): void {
    if (this.base?.identity) return;
    for (const [key, file] of Object.entries(files)) this.#add(['identity'], file, key);
  }

  shutdownWithin(seconds: number): void {
    if (!this.base) this.#add(['shutdown'], `${seconds}s`, 'timeout');
  }

  settings(file: string): Settings {
    if (this.base && !this.#isChanged) return this.base;
    return settingsOf(file, parseDocument(file, this.#document.toString({ lineWidth: 0 })));
  }

  #list(...path: string[]): readonly unknown[] {
    return listAt(this.#data, ...path);
  }

  /**
   * Adds a value on a line of its own: under `key` in the mapping at `path`, or with no key, to the
   * list there.
   */
  #add(path: readonly string[], value: unknown, key?: string): void {
    const document = this.#document;
    path.forEach((_, depth) => {
      const place = path.slice(0, depth + 1);
      const node = document.getIn(place, true);
      if (isCollection(node) && node.items.length > 0) return;
      const empty = depth === path.length - 1 && key === undefined ? [] : {};
      document.setIn(place, document.createNode(at(this.#data, ...place) ?? empty));
    });
    const node = document.createNode(value, { flow: true });
    // Not every parser takes a bare colon in flow style.
    visit(node, {
      Scalar(_key, scalar) {
        if (String(scalar.value).includes(':')) scalar.type = 'QUOTE_SINGLE';
      },
    });
    if (key === undefined) document.addIn(path, node);
    else document.setIn([...path, key], node);
    this.#data = withValue(this.#data, [...path, key ?? this.#list(...path).length], value);
    this.#isChanged = true;
  }
}
