import { probePages } from './admin/probes.js';
import { json, Site, type Pages } from './admin/site.js';
import { statusOf, upstreamStatus, type Status } from './admin/status.js';
import { createCheck } from './checks/index.js';
import type { Config } from './config/schema/index.js';
import { Fleet } from './fleet.js';
import { isLoopback, type Address } from './net/address.js';
import { Front, type Door } from './proxy/front.js';
import type { RequestRecord } from './proxy/proxy.js';
import { createRouter } from './proxy/router.js';
import { Readiness } from './readiness/readiness.js';
import type { Condition } from './report/haproxy-agent.js';
import { Reporting } from './report/reporting.js';
import { surroundingsOf } from './report/signals/index.js';
import { sleep, within } from './support/clock.js';
import type { Environment, Runtime } from './support/runtime.js';
import { Metrics, type Snapshot } from './telemetry/metrics.js';
import { requestLog } from './telemetry/request-log.js';

/** Start-up waits no longer than this for the first discovery, checks and polls. */
const FIRST_ROUND_MS = 5000;
/** What is kept back from `shutdown.timeout` for closing and exiting. */
const EXIT_MS = 250;

/** The addresses that were bound, as `host:port`. */
export interface Ports {
  readonly listeners: readonly string[];
  readonly inbound: readonly string[];
  readonly probes: string;
  readonly admin: string;
  readonly haproxy: string | undefined;
}

/** Builds the parts from a configuration, and starts and stops them in order. */
export class Sidecar {
  readonly #readiness: Readiness;
  readonly #reporting: Reporting;
  readonly #outgoing: Front;
  readonly #incoming: Front;
  readonly #probes: Site;
  readonly #admin: Site;
  #started = false;
  #stopping = false;

  private constructor(
    private readonly config: Config,
    private readonly fleets: readonly Fleet[],
    env: Environment,
    private readonly runtime: Runtime,
  ) {
    const byName = new Map(fleets.map((fleet) => [fleet.name, fleet]));
    const statesOf = (name: string): string[] =>
      byName.get(name)?.upstream.backends.map(({ state }) => state) ?? [];
    const readiness = (this.#readiness = new Readiness(config.readiness.checks, {
      cacheMs: config.readiness.cache,
      checkOf: (check) => createCheck(check, runtime, statesOf),
      runtime,
    }));
    readiness.veto = 'plimsoll is starting';

    const where = surroundingsOf(config.inbound.length > 0, false, env);
    const reporting = (this.#reporting = new Reporting(
      config.report,
      config.inbound,
      where,
      runtime,
    ));

    const metrics = new Metrics(() => this.#snapshot());
    const logRequest = requestLog(config.log.access, runtime);
    const record = (request: RequestRecord): void => {
      metrics.record(request);
      logRequest(request);
    };
    const doors = config.listeners.map((listener): Door => {
      const route = createRouter(listener, fleets);
      return {
        config: listener,
        serve: (caller, proxy) =>
          proxy.serve(caller, byName.get(route(caller.request) ?? '')?.destination),
      };
    });
    this.#outgoing = new Front(doors, config.limits, record, runtime);
    this.#incoming = new Front(reporting.inbound, config.limits, record, runtime);

    const probes = probePages({ started: () => this.#started, readiness, metrics });
    this.#probes = new Site((visit) => reporting.pages(visit) ?? probes(visit), runtime.log);
    const api: Pages = async ({ path }) => {
      if (path === '/api/status') return json(await this.status());
      return path === '/api/upstreams' ? json(this.#upstreams()) : undefined;
    };
    this.#admin = new Site(api, runtime.log, new Map([['/api/prestop', () => this.#retire()]]));
  }

  static async create(config: Config, env: Environment, runtime: Runtime): Promise<Sidecar> {
    return new Sidecar(config, await Fleet.createAll(config, env, runtime), env, runtime);
  }

  /** Resolves once `/startupz` answers 200. If a port cannot be opened, nothing is left running. */
  async start(): Promise<Ports> {
    const { config, runtime } = this;
    const own = ({ port, text }: Address): string => {
      this.#reporting.ownPorts.add(port);
      return text;
    };
    try {
      const probes = own(await this.#probes.open(config.probes.listen, 'probes.listen'));
      const admin = own(await this.#admin.open(config.admin.listen, 'admin.listen'));
      // Before the first polls, since an upstream may include this very pod.
      const inbound = (await this.#incoming.open('inbound')).map(own);
      const haproxy = await this.#reporting.openAgent(() => this.#condition());
      // Backends first, so that the first request to get in has somewhere to go.
      await within(
        runtime.clock,
        FIRST_ROUND_MS,
        Promise.all(this.fleets.map((each) => each.start())),
      );
      const listeners = this.#stopping ? [] : (await this.#outgoing.open('listeners')).map(own);
      if (!this.#stopping) {
        this.#readiness.start();
        this.#readiness.veto = undefined;
      }
      this.#started = true;
      return { listeners, inbound, probes, admin, haproxy };
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async status(): Promise<Status> {
    return statusOf(await this.#readiness.current(), this.#upstreams(), this.#reporting.inbound);
  }

  /** Fails readiness, lets requests in flight finish, and closes, all within `shutdown.timeout`. */
  async stop(): Promise<void> {
    const { clock, log } = this.runtime;
    const { delay, timeout } = this.config.shutdown;
    this.#stopping = true;
    this.#readiness.veto = 'plimsoll is shutting down';
    this.#retire();
    const lastMs = clock.now() + timeout - Math.min(EXIT_MS, timeout / 4);

    if (delay > 0) await sleep(clock, Math.min(delay, lastMs - clock.now()));
    // The app may need its upstreams to finish the requests that have come in.
    const drained = this.#incoming.drain().then(() => this.#outgoing.drain());
    if (!(await within(clock, Math.max(0, lastMs - clock.now()), drained))) {
      log.warn(this.#traffic(), 'shutdown.timeout has passed; closing what is left');
    }
    await this.close();
  }

  /** Closes everything now. */
  async close(): Promise<void> {
    await Promise.all([this.#incoming.close(), this.#outgoing.close()]);
    this.#reporting.close();
    await Promise.all([this.#readiness.close(), ...this.fleets.map((fleet) => fleet.stop())]);
    await Promise.all([this.#probes.close(), this.#admin.close()]);
  }

  /** Sends other pods' connections elsewhere. The app has nowhere else to go, so its own stay. */
  #retire(): void {
    this.#incoming.retire();
    this.#outgoing.retire((listen) => !isLoopback(listen));
  }

  #upstreams(): Status['upstreams'] {
    return this.fleets.map((fleet) => upstreamStatus(fleet, this.runtime.clock.now()));
  }

  async #condition(): Promise<Condition> {
    const { ready } = await this.#readiness.current();
    if (this.#stopping) return 'stopping';
    return ready ? 'ready' : 'not ready';
  }

  #traffic(): Pick<Snapshot, 'connections' | 'inFlight' | 'waiting'> {
    const sum = (count: (front: Front) => number): number =>
      count(this.#outgoing) + count(this.#incoming);
    return {
      connections: sum(({ connections }) => connections.open),
      inFlight: sum(({ proxy }) => proxy.admission.inFlight),
      waiting: sum(({ proxy }) => proxy.admission.waiting),
    };
  }

  async #snapshot(): Promise<Snapshot> {
    const polls = new Map(this.fleets.map(({ name, poller }) => [name, poller?.counts ?? {}]));
    return { status: await this.status(), polls, ...this.#traffic() };
  }
}
