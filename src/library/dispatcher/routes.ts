import type * as Undici from 'undici';
import { name } from '../../config/formats.js';
import { kubernetes } from '../../config/schema/index.js';
import { identity } from '../../config/schema/identity.js';
import { withRules } from '../../config/rules.js';
import { mtlsHasIdentity, withPortNumbers } from '../../config/schema/relations.js';
import { resolver } from '../../config/schema/resolver.js';
import { upstream } from '../../config/schema/upstream.js';
import { map, optional, required, section, setting, type Infer } from '../../config/shape.js';
import { Sources } from '../../fleet/discovery/index.js';
import { Fleet } from '../../sidecar/fleet.js';
import { within } from '../../support/clock.js';
import { Memory } from '../../support/memory.js';
import { QUIET_RUNTIME as runtime } from '../../support/runtime.js';
import { Context } from '../../traffic/exchange/context.js';
import { forwardTo } from '../../traffic/exchange/exchange.js';
import type { Target } from '../../traffic/exchange/handler.js';
import { Directory } from '../../traffic/routing/directory.js';
import { Identity } from '../../wire/net/identity.js';
import type { DispatcherOptions } from '../options.js';
import { readOptions } from '../read.js';
import { DispatchedCall } from './call.js';
import { asLegacyHandler, listenerOf, type AnyHandler } from './listener.js';

const OPTIONS = withRules(
  section({
    identity: optional(identity, "This process's SPIFFE identity, for `mtls`."),
    upstreams: required(map(name, upstream), 'Sets of backends, by name.'),
    kubernetes: setting(kubernetes, {}, 'How Services are followed.'),
    resolver: setting(resolver, {}, 'How names are resolved.'),
  }),
  mtlsHasIdentity,
);

/** The first requests wait no longer than this for discovery, checks and polls. */
const FIRST_ROUND_MS = 5000;
/** As in the sidecar, for an answer that is left unread. */
const UNREAD_MS = 3_600_000;

type Options = Undici.Dispatcher.DispatchOptions;

/** The upstreams of one dispatcher, and the requests that are on their way to them. */
export class Routes {
  readonly #fleets = new Map<string, Fleet>();
  /**
   * The process is the app's, so no memory budget applies. Buffered bodies have their own limits.
   */
  readonly #resources = { ...runtime, clientIdleMs: UNREAD_MS, memory: new Memory(runtime.clock) };
  readonly #identity = new Identity(runtime);
  readonly #calls = new Set<DispatchedCall>();
  readonly #started: Promise<void>;
  /**
   * Set once start-up is over: the look-up from host to upstream, or the error that start-up threw.
   */
  #route: ((host: string, defaultPort: number) => Target | undefined) | Error | undefined;
  #onIdle: (() => void) | undefined;
  #closed: Promise<void> | undefined;
  /** Set by `destroy`. */
  #destroyError: Error | undefined;

  constructor(
    options: DispatcherOptions,
    private readonly undici: typeof Undici,
    /** Takes the origins that match no upstream. Its owner closes it, not this class. */
    private readonly others: Undici.Dispatcher,
  ) {
    this.#started = this.#start(readOptions(OPTIONS, options)).catch((error: unknown) => {
      this.#route = error as Error;
    });
  }

  get closed(): boolean {
    return this.#closed !== undefined;
  }

  get destroyed(): boolean {
    return this.#destroyError !== undefined;
  }

  readonly dispatch = (options: Options, handler: AnyHandler): boolean => {
    const { ClientClosedError, ClientDestroyedError } = this.undici.errors;
    if (this.#destroyError) listenerOf(handler).onError(new ClientDestroyedError());
    else if (this.#closed) listenerOf(handler).onError(new ClientClosedError());
    else if (this.#route) this.#send(options, handler);
    else void this.#started.then(() => this.#send(options, handler));
    return true;
  };

  /** Lets the requests that it has taken finish. */
  close(): Promise<void> {
    return (this.#closed ??= this.#started.then(async () => {
      if (this.#calls.size > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
      await Promise.all([...this.#fleets.values()].map((fleet) => fleet.stop()));
      this.#identity.stop();
    }));
  }

  async destroy(error: Error = new this.undici.errors.ClientDestroyedError()): Promise<void> {
    this.#destroyError ??= error;
    const closed = this.close();
    await this.#started;
    for (const call of this.#calls) call.cancel(error);
    await closed;
  }

  async #start(config: Infer<typeof OPTIONS>): Promise<void> {
    this.#identity.configure(config.identity);
    const sources = new Sources(config, process.env, runtime);
    await sources.prepare(config.upstreams.values());
    const onRebuilt = (): void => {
      if (this.#route) this.#buildRoutes();
    };
    for (const [key, settings] of withPortNumbers(config.upstreams, 'ifSeveral'))
      this.#fleets.set(
        key,
        new Fleet(key, settings, {
          sources,
          here: config.kubernetes,
          runtime,
          memory: this.#resources.memory,
          identity: this.#identity,
          onRebuilt,
        }),
      );
    await within(
      runtime.clock,
      FIRST_ROUND_MS,
      Promise.all([...this.#fleets.values()].map((it) => it.start())),
    );
    this.#buildRoutes();
  }

  #buildRoutes(): void {
    const targets = new Map(
      Array.from(this.#fleets, ([key, { destination }]) => [
        key,
        { upstream: key, handle: forwardTo(destination) },
      ]),
    );
    const directory = new Directory(this.#fleets);
    this.#route = (host, port) => targets.get(directory.read(host, port).upstream ?? '');
  }

  #send(options: Options, handler: AnyHandler): void {
    const route = this.#route;
    try {
      if (this.#destroyError) throw this.#destroyError;
      if (typeof route !== 'function') throw route ?? new Error('it has not started');
      const [, secure, host = ''] = /^http(s)?:\/\/([^/]+)/i.exec(String(options.origin)) ?? [];
      if (!host)
        throw new this.undici.errors.InvalidArgumentError(
          'origin must be a URL such as http://orders',
        );
      const target = route(host, secure ? 443 : 80);
      if (!target) return void this.others.dispatch(options, asLegacyHandler(handler));
      if (secure && !this.#fleets.get(target.upstream ?? '')?.destination.connections.dialer.secure)
        throw new this.undici.errors.InvalidArgumentError(
          `https needs tls on the upstream ${target.upstream ?? ''}`,
        );

      const call = new DispatchedCall(
        options,
        host,
        secure !== undefined,
        listenerOf(handler),
        this.undici,
        runtime.clock,
      );
      if (!call.begin()) return;
      this.#calls.add(call);
      new Context(call, this.#resources).start(target.handle, target.upstream, (result) => {
        call.finish(result);
        this.#calls.delete(call);
        if (this.#calls.size === 0) this.#onIdle?.();
      });
    } catch (error) {
      listenerOf(handler).onError(error as Error);
    }
  }
}
