// `unknownHosts: direct`: forwards to hosts that are no upstream. Each gets a small upstream of its own when
// it is first asked for, so its requests have the limits and the back-pressure of any other.
import { isIP } from 'node:net';
import type { ResolverConfig } from '../../config/schema/resolver.js';
import { explainDns, Lookup } from '../../fleet/discovery/dns/lookup.js';
import type { Policy } from '../../fleet/table/policy.js';
import { Upstream } from '../../fleet/table/upstream.js';
import { at } from '../../support/lookup.js';
import type { Memory } from '../../support/memory.js';
import type { Runtime } from '../../support/runtime.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { endToEnd, filterFields } from '../../wire/http/fields.js';
import { badRequest, overloaded, type Refusal } from '../../wire/http/refusal.js';
import type { Request } from '../../wire/http/transport.js';
import { parseAddress, plainIp, tcpAddress, type Address } from '../../wire/net/address.js';
import { Dialer } from '../../wire/net/dialer.js';
import type { Handler } from '../exchange/context.js';
import type { Destination } from '../exchange/destination.js';
import { forwardTo } from '../exchange/exchange.js';
import { newPseudonym } from '../exchange/forwarded.js';
import { hold, turnAway, type Target } from '../exchange/handler.js';
import { ConnectionPool } from '../exchange/pool.js';
import { RetryBudget } from '../exchange/retry.js';

/** What all of them are counted under. No upstream can have this name. */
const NAME = '(direct)';
/** Origins whose addresses and idle connections are kept. The least recently used is evicted. */
export const MAX_ORIGINS = 64;
/** Names that DNS is being asked for at once. */
const MAX_LOOKUPS = 256;
/** Addresses that are tried for one name. */
const MAX_ADDRESSES = 8;

const HOUR_MS = 3_600_000;
const CONFIG: Destination['config'] = {
  // The caller has a time-out of its own, which knows the host better.
  timeouts: { connect: 10_000, headers: HOUR_MS, idle: HOUR_MS, keepAlive: 4000 },
  // With no budget, a request is sent again only if it found no connection, or a stale one.
  retry: {
    attempts: MAX_ADDRESSES - 1,
    statuses: [],
    onTimeout: false,
    maxBody: 64 * 1024,
    budget: 0,
    minPerSecond: 0,
  },
  queue: { size: 0, timeout: 0 },
};
/** As a client does: the first address that has not been tried. */
const IN_ORDER: Policy = {
  pick: ({ backends }) => ({ backend: at(backends, 0) }),
  ignoresLoad: () => true,
};

const NO_ADDRESS = badRequest('the host or its port is not valid');
const TOO_MANY = overloaded('too many names are being resolved');
const LOOP: Refusal = {
  status: 502,
  error: 'proxy_loop_detected',
  message: 'the host is this proxy itself',
};

interface Origin {
  readonly address: Address;
  readonly upstream: Upstream;
  readonly connections: ConnectionPool;
  readonly forward: Handler;
  /** When its DNS answer expires. */
  expiresAtMs: number;
  /** The requests that wait for its addresses, each of which counts under `limits.inFlight`. */
  waiting?: Set<(refusal?: Refusal) => void> | undefined;
}

export class Direct {
  /** In the order of their last use. */
  readonly #origins = new Map<string, Origin>();
  readonly #lookups = new Set<AbortController>();
  readonly #pseudonym = newPseudonym();

  constructor(
    private readonly resolver: ResolverConfig,
    /** The addresses of the listeners that lead here. */
    private readonly own: () => readonly Address[],
    private readonly memory: Memory,
    private readonly runtime: Runtime,
  ) {}

  readonly to = (authority: string): Target => ({
    upstream: NAME,
    handle: (client, context, done) => {
      const { request } = context;
      const origin = this.#originOf(authority, request);
      if (!origin) return turnAway(client, done, NO_ADDRESS);
      context.edit((sent) => withOwnForwarding(sent, request));
      const go = (refusal = this.#loopAt(origin)): void =>
        refusal ? turnAway(client, done, refusal) : origin.forward(client, context, done);
      if (this.runtime.clock.now() < origin.expiresAtMs) return go();
      if (!origin.waiting && this.#lookups.size >= MAX_LOOKUPS) return go(TOO_MANY);

      const waiting = origin.waiting ?? this.#resolve(origin);
      const resume = hold(client, context, done, () => waiting.delete(waiter));
      const waiter = (refusal?: Refusal): void => void resume(() => go(refusal));
      waiting.add(waiter);
    },
  });

  close(): void {
    for (const lookup of this.#lookups) lookup.abort();
    for (const { connections } of this.#origins.values()) connections.close();
    this.#origins.clear();
  }

  #originOf(authority: string, { method, isHttps = false }: IncomingRequest): Origin | undefined {
    const defaultPort = method === 'CONNECT' ? '' : isHttps ? 443 : 80;
    const address = parseAddress(
      /:\d+$/.test(authority) ? authority : `${authority.replace(/:$/, '')}:${defaultPort}`,
    );
    if (!address) return undefined;
    const key = `${isHttps} ${address.text}`;
    const origin = this.#origins.get(key) ?? this.#open(address, isHttps);
    this.#origins.delete(key);
    this.#origins.set(key, origin);
    for (const [oldest, { connections }] of this.#origins) {
      if (this.#origins.size <= MAX_ORIGINS) break;
      this.#origins.delete(oldest);
      connections.retire();
    }
    return origin;
  }

  #open(address: Address, isHttps: boolean): Origin {
    const { runtime, memory } = this;
    const { connect, keepAlive } = CONFIG.timeouts;
    const dialer = new Dialer({ timeoutMs: connect, tls: isHttps && { verify: true } }, runtime);
    const connections = new ConnectionPool(() => 'http1', dialer, keepAlive, memory);
    const upstream = new Upstream(NAME, { policy: IN_ORDER }, runtime.clock);
    upstream.on('retired', (backend) => connections.forget(backend));
    const isFixed = isIP(address.host) !== 0;
    if (isFixed) upstream.reconcile([{ address, weight: 1 }]);
    const forward = forwardTo({
      upstream,
      config: CONFIG,
      connections,
      send: connections.send,
      budget: new RetryBudget(CONFIG.retry, runtime.clock),
      pseudonym: this.#pseudonym,
    });
    return { address, upstream, connections, forward, expiresAtMs: isFixed ? Infinity : -Infinity };
  }

  /** Starts a DNS look-up, and gives the set of callbacks that wait for it. */
  #resolve(origin: Origin): NonNullable<Origin['waiting']> {
    const waiting = (origin.waiting = new Set());
    const lookup = new AbortController();
    this.#lookups.add(lookup);
    void this.#refresh(origin, lookup.signal).then((problem) => {
      this.#lookups.delete(lookup);
      origin.waiting = undefined;
      const message = `${NAME}: ${problem ?? ''}`;
      for (const waiter of waiting)
        waiter(problem ? { status: 502, error: 'dns_error', message } : undefined);
    });
    return waiting;
  }

  /** Gives why the origin has no address, if so. While DNS fails, the last addresses stand. */
  async #refresh(origin: Origin, signal: AbortSignal): Promise<string | undefined> {
    const { address, upstream } = origin;
    const { minTtl, maxTtl } = this.resolver;
    let ttlMs = minTtl;
    try {
      const answer = await Lookup.run(this.resolver, signal, (lookup) =>
        lookup.addresses(address.host, { ips: [], fullName: undefined }),
      );
      const name = address.host.replace(/\.$/, '');
      upstream.reconcile(
        answer.records
          .slice(0, MAX_ADDRESSES)
          .map((ip) => ({ address: { ...tcpAddress(ip, address.port), name }, weight: 1 })),
      );
      if (answer.records.length === 0) return 'there is no such name, or it has no address';
      ttlMs = Math.min(Math.max(answer.ttlMs, minTtl), maxTtl);
    } catch (error) {
      if (upstream.backends.length === 0) return explainDns(error);
    }
    origin.expiresAtMs = this.runtime.clock.now() + ttlMs;
    return undefined;
  }

  /** Tunnels through the sidecar's own port could be nested without end. */
  #loopAt({ address: { port }, upstream }: Origin): Refusal | undefined {
    const isAt = ({ host }: Address): boolean =>
      upstream.backends.some(({ address }) =>
        [host, '0.0.0.0', '::'].includes(plainIp(address.host)),
      );
    return this.own().some((own) => own.port === port && isAt(own)) ? LOOP : undefined;
  }
}

/** Clouds' metadata services refuse a request with `X-Forwarded-For`, so the client's own alone pass. */
function withOwnForwarding(sent: Request, { fields }: IncomingRequest): Request {
  const isForwarding = (name: string): boolean => /^x-forwarded-(for|host|proto)$/i.test(name);
  return {
    ...sent,
    fields: [
      ...filterFields(sent.fields, (name) => !isForwarding(name)),
      ...filterFields(endToEnd(fields), isForwarding),
    ],
  };
}
