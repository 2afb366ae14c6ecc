import { adminSite } from '../observe/admin/admin.js';
import { probePages } from '../observe/admin/probes.js';
import { Site } from '../wire/http1/site.js';
import { createCheck } from '../checks/index.js';
import { routesOf, type Config } from '../config/schema/index.js';
import type { Fleet } from './fleet.js';
import { isLoopback, type Address } from '../wire/net/address.js';
import { Identity } from '../wire/net/identity.js';
import { Svid } from '../wire/net/svid.js';
import { fingerprintOf } from '../support/renewable.js';
import { Outgoing } from './outgoing.js';
import { Incoming } from './incoming.js';
import { CacheStore } from '../traffic/filters/cache/store.js';
import { Filters } from '../traffic/filters/index.js';
import { ListenerGroup } from '../traffic/listen/front.js';
import { Readiness } from '../pod/readiness/readiness.js';
import { Reloader, type Origin } from './reload/reloader.js';
import type { Condition } from '../pod/report/haproxy-agent.js';
import { isCheck } from '../pod/report/is-check.js';
import { Reporting } from '../pod/report/reporting.js';
import { surroundingsOf } from '../pod/report/signals/index.js';
import { portStatus, type PortView } from '../observe/status/routes.js';
import type { Status } from '../observe/status/status.js';
import {
  checkStatuses,
  identityStatus,
  inboundStatus,
  memoryStatus,
} from '../observe/status/survey.js';
import { sleep, within } from '../support/clock.js';
import { Memory, type Limit } from '../support/memory.js';
import { memoryLimit } from '../support/process-memory.js';
import type { Environment, Runtime } from '../support/runtime.js';
import type { Snapshot } from '../observe/telemetry/metrics.js';
import { layer4Upstreams } from '../config/schema/relations.js';
import { VERSION } from '../support/version.js';
import { Observation } from './observation.js';

/** What is kept back from `shutdown.timeout` for closing and exiting. */
const EXIT_MS = 250;
/** The status waits no longer than this for the polls of idle upstreams. */
const STATUS_POLLS_MS = 500;
/** And no longer than this for a check, so that one that hangs is not taken for the sidecar hanging. */
const STATUS_CHECKS_MS = 1500;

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
  readonly #memory: Memory;
  readonly #identity: Identity;
  readonly #reloader: Reloader;
  readonly #readiness: Readiness;
  readonly #reporting: Reporting;
  readonly #outgoing: Outgoing;
  readonly #incoming: Incoming;
  readonly #filters: Filters;
  readonly #fronts: { readonly outgoing: ListenerGroup; readonly incoming: ListenerGroup };
  readonly #observation: Observation;
  readonly #probes: Site;
  readonly #admin: Site;
  #started = false;
  #stopping = false;

  private constructor(
    config: Config,
    origin: Origin,
    env: Environment,
    private readonly runtime: Runtime,
    limit: Limit | undefined,
  ) {
    const { clock, log } = runtime;
    const { limits } = config;
    const memory = (this.#memory = new Memory(clock, limit));
    const identity = (this.#identity = new Identity(runtime, config.identity));
    this.#reloader = new Reloader(config, origin, (next) => this.#apply(next), log);
    const statesOf = (name: string): string[] => this.#outgoing.fleets.get(name)?.states() ?? [];
    const readiness = (this.#readiness = new Readiness(config.readiness, {
      checkOf: (check) => createCheck(check, runtime, statesOf),
      runtime,
    }));
    readiness.veto = 'plimsoll is starting';
    readiness.obstacle = () =>
      this.#lackOfIdentity ??
      (config.kubernetes.requireAccess ? this.#outgoing.refusal : undefined);

    const where = surroundingsOf(config.inbound.length > 0, false, env);
    const reporting = (this.#reporting = new Reporting(
      config.report,
      config.inbound,
      where,
      runtime,
      memory,
    ));

    const fleets = (): ReadonlyMap<string, Fleet> => this.#outgoing.fleets;
    const usage = {
      config: () => this.#reloader.config,
      unreadyUntilMs: () => readiness.unreadyUntilMs,
    };
    const observation = (this.#observation = new Observation(config, fleets, usage, env, runtime));
    const { observer, onStream, tap } = observation;
    const resources = { clock, log, memory, clientIdleMs: limits.clientIdle };
    // A request that has come in may need the app's own calls to finish, so those are refused later.
    const work = config.inbound.length > 0 ? 'refusingNested' : 'refusing';
    this.#fronts = {
      outgoing: new ListenerGroup(limits, { work }, observation, resources, identity),
      incoming: new ListenerGroup(
        limits,
        { work: 'refusing', isProbe: isCheck },
        observation,
        resources,
        identity,
      ),
    };
    observation.followMemory(memory);
    const filters = (this.#filters = new Filters(new CacheStore(memory), runtime));
    this.#outgoing = new Outgoing(config, this.#fronts.outgoing, filters, onStream, env, runtime);
    this.#incoming = new Incoming(reporting.inbound, this.#fronts.incoming, filters, runtime);

    const probes = probePages({
      started: () => this.#started,
      readiness,
      snapshot: () => this.#snapshot(),
    });
    this.#probes = new Site((visit) => reporting.pages(visit) ?? probes(visit), runtime);

    readiness.onChange = (result) => observer.journal.noteCheck(result);
    this.#reloader.onReload = (status) => observer.journal.noteReload(status);
    identity.onChange = (text, isGood) => observer.journal.noteIdentity(text, isGood);
    const sources = {
      fleets,
      tap,
      status: () => this.#operatorStatus(),
      retire: () => this.retire(),
      purge: (prefix: string) => filters.store.purge(prefix),
      tappable: () => [...fleets().keys(), ...reporting.inbound.map(({ app }) => app.name)],
    };
    this.#admin = adminSite(() => this.#reloader.config.admin, sources, observer, runtime);
  }

  static async create(
    config: Config,
    env: Environment,
    runtime: Runtime,
    origin: Origin = { file: undefined, read: () => config },
    limit = memoryLimit(config.limits.memory, runtime.clock),
  ): Promise<Sidecar> {
    const sidecar = new Sidecar(config, origin, env, runtime, limit);
    await sidecar.#filters.prepare(routesOf(config));
    await sidecar.#outgoing.prepare(config);
    sidecar.#configureRoutes(config);
    return sidecar;
  }

  /** Resolves once `/startupz` answers 200. If a port cannot be opened, nothing is left running. */
  async start(): Promise<Ports> {
    const { config } = this.#reloader;
    const own = ({ port, text }: Address): string => {
      this.#reporting.ownPorts.add(port);
      return text;
    };
    try {
      this.#memory.start();
      await this.#observation.start();
      const probes = own(await this.#probes.open(config.probes.listen, 'probes.listen'));
      const admin = own(await this.#admin.open(config.admin.listen, 'admin.listen'));
      // Before the first polls, since an upstream may include this very pod.
      const inbound = (await this.#incoming.open()).map(own);
      const haproxy = await this.#reporting.openAgent(() => this.#condition());
      await this.#outgoing.start(config);
      const listeners = this.#outgoing.addresses.map(own);
      if (!this.#stopping) {
        this.#readiness.start();
        this.#readiness.veto = undefined;
      }
      this.#started = true;
      this.#reloader.start();
      return { listeners, inbound, probes, admin, haproxy };
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Reads the configuration again. How that went shows in the log, the status and the metrics. */
  reload(): Promise<void> {
    return this.#reloader.reload();
  }

  /** With `patienceMs`, a check that takes longer is shown as pending. */
  async status(patienceMs?: number): Promise<Status> {
    const { ready, results } = await this.#readiness.look(patienceMs);
    const { observer, pod } = this.#observation;
    return {
      ready,
      version: VERSION,
      pod,
      checks: checkStatuses(results),
      upstreams: observer.upstreams(),
      inbound: this.#reporting.inbound.map((entry, index) =>
        inboundStatus(entry, this.#reloader.config.inbound[index]?.mtls),
      ),
      ports: this.#ports.flatMap((port) => portStatus(port, this.runtime.clock.now())),
      identity: identityStatus(this.#identity),
      memory: memoryStatus(this.#memory),
      config: this.#reloader.status,
      changes: observer.journal.changes,
    };
  }

  /** Sends other pods' connections elsewhere. The app has nowhere else to go, so its own stay. */
  retire(): void {
    this.#fronts.incoming.retire();
    this.#fronts.outgoing.retire((listen) => !isLoopback(listen));
  }

  /** Fails readiness, lets requests in flight finish, and closes, all within `shutdown.timeout`. */
  async stop(): Promise<void> {
    const { clock, log } = this.runtime;
    const { delay, timeout } = this.#reloader.config.shutdown;
    this.#stopping = true;
    this.#outgoing.freeze();
    this.#readiness.veto = 'plimsoll is shutting down';
    this.retire();
    const lastMs = clock.now() + timeout - Math.min(EXIT_MS, timeout / 4);

    if (delay > 0) await sleep(clock, Math.min(delay, lastMs - clock.now()));
    // The app may need its upstreams to finish the requests that have come in.
    const drained = this.#fronts.incoming.drain().then(() => this.#fronts.outgoing.drain());
    if (!(await within(clock, Math.max(0, lastMs - clock.now()), drained))) {
      log.warn(this.#traffic(), 'shutdown.timeout has passed; closing what is left');
    }
    await this.close();
  }

  /** Closes everything now. */
  async close(): Promise<void> {
    await Promise.all([this.#incoming.close(), this.#outgoing.close()]);
    this.#reporting.close();
    this.#memory.stop();
    this.#identity.stop();
    await Promise.all([this.#observation.close(), this.#readiness.close()]);
    await Promise.all([this.#probes.close(), this.#admin.close()]);
  }

  async #apply(config: Config): Promise<void> {
    if (this.#stopping) throw new Error('plimsoll is shutting down');
    const swapChecks = this.#readiness.prepare(config.readiness);
    await this.#filters.prepare(routesOf(config));
    const before = this.#reloader.config.identity;
    if (config.identity && fingerprintOf(config.identity) !== fingerprintOf(before))
      Svid.load(config.identity);
    // The first polls of a new upstream need it, and open connections may need the old one until they have left.
    this.#identity.configure(config.identity ?? before);
    try {
      await this.#outgoing.configure(config, () => this.#configureRoutes(config));
    } catch (error) {
      this.#identity.configure(before);
      throw error;
    }
    this.#identity.configure(config.identity);
    for (const { port } of this.#outgoing.addresses) this.#reporting.ownPorts.add(port);
    this.#observation.counts.keepOnly(this.#outgoing.fleets);
    await swapChecks();
    this.#observation.log.access = config.log.access;
    if (config.log.level !== this.#reloader.config.log.level)
      this.runtime.log.level = config.log.level;
  }

  /** Puts in force what goes with the upstreams of a configuration. */
  #configureRoutes({ inbound, cache }: Config): void {
    this.#filters.store.resize(cache);
    this.#outgoing.onRebuilt = () =>
      this.#incoming.configureRoutes(inbound, this.#outgoing.fleets, this.#outgoing.namespace);
    this.#outgoing.onRebuilt();
  }

  /** The status for an operator, for whom the fallbacks are tried too, and idle upstreams polled. */
  async #operatorStatus(): Promise<Status> {
    const layer4 = layer4Upstreams(this.#reloader.config);
    const fleets = [...this.#outgoing.fleets.values()].filter(
      ({ name }) => layer4.get(name) !== 'udp',
    );
    const polled = [...this.#outgoing.fleets.values()].flatMap(
      ({ poller }) => poller?.refresh() ?? [],
    );
    await Promise.all([
      this.#observation.observer.fallbacks.probe(fleets),
      within(this.runtime.clock, STATUS_POLLS_MS, Promise.all(polled)),
    ]);
    return this.status(STATUS_CHECKS_MS);
  }

  get #ports(): PortView[] {
    return [...this.#outgoing.ports, ...this.#incoming.ports];
  }

  /** An issuer's outage reaches all pods at once, so one that has had an identity stays ready while it can serve anyone. */
  get #lackOfIdentity(): string | undefined {
    const identity = this.#identity;
    if (!identity.isOn || identity.svid) return undefined;
    const { listeners, inbound } = this.#reloader.config;
    const isRequired = [...listeners, ...inbound].some(({ mtls }) => mtls === 'required');
    return isRequired || !identity.latest ? identity.lack : undefined;
  }

  async #condition(): Promise<Condition> {
    const { ready } = await this.#readiness.current();
    if (this.#stopping) return 'stopping';
    return ready ? 'ready' : 'not ready';
  }

  #traffic(): Pick<Snapshot, 'connections' | 'inFlight' | 'waiting'> {
    const sum = (count: (front: ListenerGroup) => number): number =>
      count(this.#fronts.outgoing) + count(this.#fronts.incoming);
    return {
      connections: sum(({ connections }) => connections.open),
      inFlight: sum(({ admission }) => admission.inFlight),
      waiting: sum(({ admission }) => admission.waiting),
    };
  }

  async #snapshot(): Promise<Snapshot> {
    const polls = new Map(
      [...this.#outgoing.fleets].map(([name, { poller }]) => [name, poller?.counts ?? {}]),
    );
    const droppedLogLines = this.runtime.log.droppedLines?.() ?? 0;
    const reloads = this.#reloader.counts;
    const { outgoing, incoming } = this.#fronts;
    this.#observation.counts.keepOnly(this.#outgoing.fleets);
    const traffic = this.#observation.counts.byUpstream;
    return {
      status: await this.status(),
      traffic,
      polls,
      firstBytes: new Map(
        [...this.#outgoing.fleets.values()].flatMap(({ name, destination: { affinity } }) =>
          affinity ? [[name, affinity.firstByte] as const] : [],
        ),
      ),
      routes: this.#ports.flatMap(({ filters }) => filters.routes.map(({ counts }) => counts)),
      reloads,
      droppedLogLines,
      process: this.#observation.process.read(),
      filterEvents: this.#filters.events,
      cache: this.#filters.store,
      plainConnections: outgoing.plainConnections + incoming.plainConnections,
      mtlsRejections: outgoing.mtlsRejections + incoming.mtlsRejections,
      ...this.#traffic(),
    };
  }
}
