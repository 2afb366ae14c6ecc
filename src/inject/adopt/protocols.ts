// Infers the protocol of each port. The sidecar is put in the path of HTTP and gRPC only, so one
// hint of any other protocol outweighs all the rest.
import { inNamespaceOf } from '../neighbours.js';
import { containersOf } from '../review.js';
import type { Resource, Workload } from '../workloads.js';
import { at, listAt, mappingAt, textAt } from '../yaml/data.js';
import { portOf, type Mention } from './calls.js';
import { declaredPortsOf, numberIn, servedPortsOf } from './services.js';
import type { Service, ServicePort } from './services.js';

/** In order of precedence. A `store` is a database, a cache or a broker. */
const PROTOCOLS = ['store', 'opaque', 'http2', 'grpc', 'http'] as const;
export type Protocol = (typeof PROTOCOLS)[number];
type Hint = Protocol | undefined;

/** Words that hint at a protocol, in a port's name, an `appProtocol` or a URL's scheme. */
const WORDS: readonly [Protocol, RegExp][] = [
  ['store', /\b(redis|mysql|mariadb|postgres|postgresql|mongo|mongodb|memcached?|amqp|kafka)s?\b/],
  ['opaque', /\b(https|grpcs|wss|m?tls|ssl|secure)\b/],
  ['http2', /\b(h2c|http2)\b/],
  ['grpc', /\bgrpc\b(?!-web)/],
  ['http', /\b(http|ws|grpc-web)\b/],
];
/** The well-known ports of stores. A chart may name one `grpc` though it takes SQL too. */
const STORE_PORTS = new Set([1433, 3306, 5432, 5672, 6379, 9042, 9092, 11211, 26257, 27017]);
const TLS_PORTS = new Set([443, 8443]);
/** These say how a host is found, and not what it speaks. */
const NEUTRAL_SCHEMES = new Set(['tcp', 'dns', 'passthrough', 'static']);

export const PROBES = ['readinessProbe', 'livenessProbe', 'startupProbe'];

export function isHttp(protocol: Hint): boolean {
  return protocol === 'http' || protocol === 'http2' || protocol === 'grpc';
}

export class Protocols {
  readonly #schemes = new Map<ServicePort, Hint[]>();
  readonly #ofPods = new Map<Workload, Map<number, Hint>>();

  /** `mentions` are those of all workloads. */
  constructor(
    private readonly services: readonly Service[],
    private readonly resources: readonly Resource[],
    mentions: readonly Mention[],
  ) {
    for (const mention of mentions) {
      const [port, { scheme = 'tcp' }] = [portOf(mention), mention];
      if (!port || NEUTRAL_SCHEMES.has(scheme)) continue;
      this.#schemes.set(port, [
        ...(this.#schemes.get(port) ?? []),
        hintFromName(scheme) ?? 'opaque',
      ]);
    }
  }

  ofService(port: ServicePort): Hint {
    if (port.transport !== 'TCP') return undefined;
    const behind = port.service.workloads.map((workload) =>
      this.ofPods(workload).get(numberIn(workload, port.target) ?? 0),
    );
    return strongest([...this.#hintsOf(port), ...behind]);
  }

  /** The protocol of each of the pod's ports that a Service targets. */
  ofPods(workload: Workload): ReadonlyMap<number, Hint> {
    let found = this.#ofPods.get(workload);
    if (found) return found;
    this.#ofPods.set(workload, (found = new Map<number, Hint>()));
    for (const [number, ports] of servedPortsOf(workload, this.services)) {
      const names = declaredPortsOf(workload).filter((each) => each.number === number);
      const hints = [
        ...ports.flatMap((port) => this.#hintsOf(port)),
        ...names.map(({ name }) => hintFromName(name)),
        ...probeHintsOf(workload, number),
        ports.some(({ value }) => value.appProtocol) ? undefined : hintFromPort(number),
      ];
      found.set(number, strongest(hints));
    }
    return found;
  }

  #hintsOf(port: ServicePort): Hint[] {
    const stated = textAt(port.value, 'appProtocol');
    const own = stated
      ? [hintFromName(stated) ?? 'opaque']
      : [hintFromName(port.name), hintFromPort(port.number)];
    const ingresses = inNamespaceOf(port.service, 'Ingress', this.resources);
    const fronts = [port.service, ...ingresses.filter((ingress) => leadsTo(ingress, port))];
    const annotated = fronts.some(saysOpaque) ? 'opaque' : undefined;
    return [...own, annotated, ...(this.#schemes.get(port) ?? [])];
  }
}

function strongest(hints: readonly Hint[]): Hint {
  return PROTOCOLS.find((protocol) => hints.includes(protocol));
}

function hintFromName(text = ''): Hint {
  return WORDS.find(([, words]) => words.test(text.toLowerCase()))?.[0];
}

function hintFromPort(number: number): Hint {
  if (STORE_PORTS.has(number)) return 'store';
  return TLS_PORTS.has(number) ? 'opaque' : undefined;
}

function leadsTo({ value }: Resource, { service, name, number }: ServicePort): boolean {
  const paths = listAt(value, 'spec', 'rules').flatMap((rule) => listAt(rule, 'http', 'paths'));
  return [at(value, 'spec', 'defaultBackend'), ...paths.map((path) => at(path, 'backend'))]
    .map((backend) => at(backend, 'service'))
    .filter((backend) => at(backend, 'name') === service.name)
    .some((backend) =>
      [name ?? number, number].includes(
        (at(backend, 'port', 'name') ?? at(backend, 'port', 'number')) as string,
      ),
    );
}

/** Whether a load balancer or an ingress controller is told to send TLS or a PROXY header. */
function saysOpaque({ value }: Resource): boolean {
  const annotations = mappingAt(value, 'metadata', 'annotations');
  return Object.entries(annotations).some(([key, said]) =>
    /proxy-?protocol|ssl-passthrough/.test(key)
      ? !/^(false|none|off)$/i.test(String(said))
      : /(backend-protocol|app-protocols|serversscheme)$/.test(key) &&
        hintFromName(String(said)) === 'opaque',
  );
}

function probeHintsOf(workload: Workload, number: number): Hint[] {
  const probes = containersOf(workload.pod).flatMap((each) => PROBES.map((key) => at(each, key)));
  const asks = (action: unknown): boolean =>
    numberIn(workload, at(action, 'port')) === number && !at(action, 'host');
  return probes.map((probe) => {
    if (asks(at(probe, 'grpc'))) return 'grpc';
    if (!asks(at(probe, 'httpGet'))) return undefined;
    return at(probe, 'httpGet', 'scheme') === 'HTTPS' ? 'opaque' : 'http';
  });
}
