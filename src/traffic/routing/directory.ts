// What a `Host` names. Routes and the choice of an upstream go by this one reading, so that no
// spelling reaches an upstream past the routes that are written for it.
import type { ServiceReference } from '../../config/schema/source.js';
import type { PortNumbers } from '../../fleet/discovery/discovery.js';
import { hostNameOf } from '../../wire/http/target.js';

/** An upstream, as far as a `Host` can name it. */
export interface DirectoryEntry {
  /** With its namespace filled in. */
  readonly service?: ServiceReference | undefined;
  /** Read for each request, since a Service's ports may change. */
  readonly discovery?: { readonly ports?: PortNumbers | undefined };
}

export interface Cluster {
  /** The pod's own. */
  readonly namespace?: string | undefined;
  /** What may follow `.svc.`. Default: anything. */
  readonly domains?: readonly string[] | undefined;
}

export interface ResolvedHost {
  /** In lower case, with no port and no trailing dot. */
  readonly host: string;
  /** The Service that it stands for, as `name.namespace`. */
  readonly service?: string | undefined;
  readonly upstream?: string | undefined;
  /** The port of that Service, unless it is the scheme's default. */
  readonly port?: number | undefined;
  /** The port may be an upstream's or not: only the Service could tell, and it cannot be read. */
  readonly isUndecided?: boolean;
}

const HTTP_PORT = 80;
const QUALIFIED = /^([^.]+\.[^.]+)\.svc(?:\.(.+))?$/s;

/** Its tables are as large as the configuration, and a request adds nothing to them. */
export class Directory {
  /** Upstreams, by their names in lower case. */
  readonly #names = new Map<string, string>();
  /** The upstreams of each Service, in configured order. */
  readonly #members = new Map<string, string[]>();
  /** The Service that a name with no namespace stands for. */
  readonly #short = new Map<string, string>();

  constructor(
    private readonly upstreams: ReadonlyMap<string, DirectoryEntry>,
    private readonly cluster: Cluster = {},
  ) {
    for (const [name, { service }] of upstreams) {
      this.#names.set(name.toLowerCase(), name);
      if (!service) continue;
      const key = keyOf(service);
      this.#members.set(key, [...(this.#members.get(key) ?? []), name]);
      if (service.namespace === cluster.namespace || !this.#short.has(service.name))
        this.#short.set(service.name, key);
    }
  }

  /** The upstream, if there is just one. */
  get only(): string | undefined {
    return this.upstreams.size === 1 ? [...this.upstreams.keys()][0] : undefined;
  }

  upstreamNamed(host: string): string | undefined {
    return this.#names.get(host);
  }

  /** As `name.namespace`. Nothing for a name outside the cluster. */
  serviceOf(host: string): string | undefined {
    const { namespace, domains } = this.cluster;
    if (!host.includes('.')) return this.#short.get(host) ?? (namespace && `${host}.${namespace}`);
    const [, key, domain] = QUALIFIED.exec(host) ?? [];
    if (key) return domain === undefined || (domains?.includes(domain) ?? true) ? key : undefined;
    // Two labels may as well be a domain, unless the second is known to be a namespace.
    return this.#members.has(host) || host.slice(host.indexOf('.') + 1) === namespace
      ? host
      : undefined;
  }

  /** `ownPort` is the listener's, which says nothing of the Service's when a `Host` has it. */
  read(authority: string, defaultPort = HTTP_PORT, ownPort?: number): ResolvedHost {
    const host = hostNameOf(authority);
    const named = this.#names.get(host);
    const service = this.serviceOf(host);
    const members = this.#members.get(service ?? '');
    if (!members) return named ? this.of(named, host) : { host, service };

    const given = Number(/:(\d+)$/.exec(authority)?.[1] ?? defaultPort);
    const port = given === defaultPort || given === ownPort ? undefined : given;
    const numbered = members.find((each) => this.#portOf(each) === (port ?? defaultPort));
    if (numbered) return { host, service, port, upstream: numbered };
    if (named && !members.includes(named)) return this.of(named, host);
    const upstream =
      port === undefined
        ? this.#atDefaultPort(members, named, defaultPort)
        : preferred(
            members.filter((each) => this.takes(each, port)),
            named,
          );
    const isUndecided =
      port !== undefined &&
      !upstream &&
      members.some((each) => {
        const numbers = this.#numbersOf(each);
        return numbers?.rest === 'unknown' && !numbers.isOwn.has(port);
      });
    return { host, service, port, upstream, isUndecided };
  }

  /** An upstream stands for its Service only if it is the one that the Service's bare name leads to. */
  of(upstream: string, host: string): ResolvedHost {
    const { service } = this.upstreams.get(upstream) ?? {};
    const members = service && this.#members.get(keyOf(service));
    if (!service || !members) return { host, upstream };
    const named = this.#names.get(service.name);
    const isMain =
      members.length === 1 || this.#atDefaultPort(members, named, HTTP_PORT) === upstream;
    return { host, upstream, service: isMain ? keyOf(service) : undefined };
  }

  /** The Service that an upstream follows, as `name.namespace`. */
  serviceBehind(upstream: string): string | undefined {
    const { service } = this.upstreams.get(upstream) ?? {};
    return service && keyOf(service);
  }

  /** Whether this number of its Service leads to the upstream's own port. */
  takes(upstream: string, port: number): boolean {
    if (this.#portOf(upstream) === port) return true;
    const numbers = this.#numbersOf(upstream);
    return numbers ? (numbers.isOwn.get(port) ?? numbers.rest === 'own') : true;
  }

  /** A URL with no port is also how a Service that lacks the default one is called. */
  #atDefaultPort(members: string[], named: string | undefined, port: number): string | undefined {
    const owns = (each: string): boolean | undefined =>
      this.#portOf(each) === port || this.#numbersOf(each)?.isOwn.get(port);
    if (members.some((each) => owns(each) !== undefined))
      return preferred(members.filter(owns), named);
    const plain = members.filter((each) => (this.#portOf(each) ?? 'http') === 'http');
    return preferred([...plain, ...members], named);
  }

  #portOf(upstream: string): ServiceReference['port'] {
    return this.upstreams.get(upstream)?.service?.port;
  }

  #numbersOf(upstream: string): PortNumbers | undefined {
    return this.upstreams.get(upstream)?.discovery?.ports;
  }
}

function keyOf({ name, namespace = '' }: ServiceReference): string {
  return `${name}.${namespace}`;
}

function preferred(upstreams: readonly string[], named: string | undefined): string | undefined {
  return upstreams.find((each) => each === named) ?? upstreams[0];
}
