import { probePages } from './admin/probes.js';
import { json, Site } from './admin/site.js';
import { statusOf, upstreamStatus, type Status } from './admin/status.js';
import { createCheck } from './checks/index.js';
import type { Config } from './config/schema/index.js';
import { Fleet } from './fleet.js';
import type { CallerHandler } from './proxy/caller.js';
import { Listener, type ConnectionCount } from './proxy/listener.js';
import { Proxy } from './proxy/proxy.js';
import { createRouter } from './proxy/router.js';
import { Readiness } from './readiness/readiness.js';
import { sleep, within } from './support/clock.js';
import type { Environment, Runtime } from './support/runtime.js';
import { Metrics } from './telemetry/metrics.js';
import { requestLog } from './telemetry/request-log.js';

/** Start-up waits no longer than this for the first discovery, checks and polls. */
const FIRST_ROUND_MS = 5000;
/** What is kept back from `shutdown.timeout` for closing and exiting. */
const EXIT_MS = 250;

/** The addresses that were bound, as `host:port`. */
export interface Ports {
  readonly listeners: readonly string[];
  readonly probes: string;
  readonly admin: string;
}

/** Builds the parts from a configuration, and starts and stops them in order. */
export class Sidecar {
  readonly #connections: ConnectionCount = { open: 0, refusing: 0 };
  readonly #readiness: Readiness;
  readonly #proxy: Proxy;
  readonly #listeners: readonly Listener[];
  readonly #probes: Site;
  readonly #admin: Site;
  #started = false;

  private constructor(
    private readonly config: Config,
    private readonly fleets: readonly Fleet[],
    private readonly runtime: Runtime,
  ) {
    const statesOf = (upstream: string): string[] =>
      fleets.find(({ name }) => name === upstream)?.upstream.backends.map(({ state }) => state) ??
      [];
    const readiness = (this.#readiness = new Readiness(config.readiness.checks, {
      cacheMs: config.readiness.cache,
      checkOf: (check) => createCheck(check, runtime, statesOf),
      runtime,
    }));
    readiness.veto = 'plimsoll is starting';

    const metrics = new Metrics(async () => ({
      status: await this.status(),
      polls: new Map(fleets.map(({ name, poller }) => [name, poller?.counts ?? {}])),
      connections: this.#connections.open,
      inFlight: this.#proxy.admission.inFlight,
      waiting: this.#proxy.admission.waiting,
    }));
    const logRequest = requestLog(config.log.access, runtime);
    this.#proxy = new Proxy(config.limits, runtime.clock, (record) => {
      metrics.record(record);
      logRequest(record);
    });

    const destinations = new Map(fleets.map(({ name, destination }) => [name, destination]));
    this.#listeners = config.listeners.map((listener) => {
      const route = createRouter(listener, fleets);
      const handle: CallerHandler = (caller) =>
        this.#proxy.serve(caller, destinations.get(route(caller.request) ?? ''));
      return new Listener(listener, config.limits, this.#connections, handle, runtime);
    });

    const started = (): boolean => this.#started;
    this.#probes = new Site(probePages({ started, readiness, metrics }), runtime.log);
    this.#admin = new Site(async ({ path }) => {
      if (path === '/api/status') return json(await this.status());
      return path === '/api/upstreams' ? json(this.#upstreams()) : undefined;
    }, runtime.log);
  }

  static async create(config: Config, env: Environment, runtime: Runtime): Promise<Sidecar> {
    const fleets = [...config.upstreams].map(([name, each]) =>
      Fleet.create(name, each, env, runtime),
    );
    return new Sidecar(config, await Promise.all(fleets), runtime);
  }

  /** Resolves once `/startupz` answers 200. If a port cannot be opened, nothing is left running. */
  async start(): Promise<Ports> {
    const { config, runtime } = this;
    try {
      const probes = await this.#probes.open(config.probes.listen, 'probes.listen');
      const admin = await this.#admin.open(config.admin.listen, 'admin.listen');
      // Backends first, so that the first request to get in has somewhere to go.
      await within(
        runtime.clock,
        FIRST_ROUND_MS,
        Promise.all(this.fleets.map((each) => each.start())),
      );
      const listeners: string[] = [];
      for (const [index, listener] of this.#listeners.entries()) {
        listeners.push((await listener.open(`listeners[${index}].listen`)).text);
      }
      this.#readiness.start();
      this.#started = true;
      this.#readiness.veto = undefined;
      return { listeners, probes: probes.text, admin: admin.text };
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async status(): Promise<Status> {
    return statusOf(await this.#readiness.current(), this.#upstreams());
  }

  #upstreams(): Status['upstreams'] {
    return this.fleets.map((fleet) => upstreamStatus(fleet, this.runtime.clock.now()));
  }

  /** Fails readiness, lets requests in flight finish, and closes, all within `shutdown.timeout`. */
  async stop(): Promise<void> {
    const { clock, log } = this.runtime;
    const { delay, timeout } = this.config.shutdown;
    this.#readiness.veto = 'plimsoll is shutting down';
    const lastMs = clock.now() + timeout - Math.min(EXIT_MS, timeout / 4);

    if (delay > 0) await sleep(clock, Math.min(delay, lastMs - clock.now()));
    const drained = Promise.all(this.#listeners.map((listener) => listener.drain()));
    if (!(await within(clock, Math.max(0, lastMs - clock.now()), drained))) {
      const { inFlight } = this.#proxy.admission;
      log.warn({ inFlight }, 'shutdown.timeout has passed; closing what is left');
    }
    await this.close();
  }

  /** Closes everything now. */
  async close(): Promise<void> {
    await Promise.all(this.#listeners.map((listener) => listener.close()));
    await Promise.all([this.#readiness.close(), ...this.fleets.map((fleet) => fleet.stop())]);
    await Promise.all([this.#probes.close(), this.#admin.close()]);
  }
}
