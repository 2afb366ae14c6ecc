// All that the input tells of an app, as it is with no sidecar.
import { mustGet } from '../../support/lookup.js';
import { appPortsIn, containersOf, transportOf } from '../review.js';
import type { Resource, Workload } from '../workloads.js';
import { at, textAt } from '../yaml/data.js';
import { mentionsIn, portOf, type Mention } from './calls.js';
import { PROBES, Protocols } from './protocols.js';
import { isPortNumber, numberIn, servicesAmong } from './services.js';
import type { Service, ServicePort } from './services.js';
import { textsOf, type Text } from './texts.js';

/** As in `:8080`, `0.0.0.0:8080`, `--port=8080` and `listen 8080`. */
const OWN_ADDRESS =
  /(?:(?:^|[\s"'=]|0\.0\.0\.0|127\.0\.0\.1|localhost|\[::\]|\/\/[+*]):|(?:port|listen|-p)["']?[\s=:]{1,3}["']?)(\d+)\b/gi;

export class Survey {
  readonly services: readonly Service[];
  readonly protocols: Protocols;
  readonly #texts: ReadonlyMap<Workload, readonly Text[]>;
  readonly #mentions = new Map<Workload, readonly Mention[]>();
  readonly #called: ReadonlySet<ServicePort | undefined>;

  constructor(
    readonly resources: readonly Resource[],
    readonly workloads: readonly Workload[],
  ) {
    this.services = servicesAmong(resources, workloads);
    this.#texts = new Map(workloads.map((workload) => [workload, textsOf(workload, resources)]));
    for (const [workload, texts] of this.#texts) {
      const found = texts.flatMap((text) => this.mentionsIn(workload, text, 'expanded'));
      this.#mentions.set(workload, found);
    }
    const all = [...this.#mentions.values()].flat();
    this.protocols = new Protocols(this.services, resources, all);
    this.#called = new Set(all.map(portOf));
  }

  textsOf(workload: Workload): readonly Text[] {
    return mustGet(this.#texts, workload);
  }

  mentionsOf(workload: Workload): readonly Mention[] {
    return mustGet(this.#mentions, workload);
  }

  mentionsIn(workload: Workload, text: Text, form: 'written' | 'expanded'): Mention[] {
    const { services } = this;
    return mentionsIn(text, form, { workload, services, texts: this.textsOf(workload) });
  }

  /** Whether the pod runs a database or a broker. */
  isStore(workload: Workload): boolean {
    return [...this.protocols.ofPods(workload).values()].includes('store');
  }

  isCalled(port: ServicePort): boolean {
    return this.#called.has(port);
  }

  /**
   * The ports on which the pod's containers may listen, each as `TCP 8080`. A listener of the
   * sidecar on one of them would keep the app from starting, so whatever looks like one counts.
   */
  ownPortsOf(workload: Workload): Set<string> {
    const ofCallees = new Set(this.mentionsOf(workload).map(({ portText }) => portText));
    const mentioned = this.textsOf(workload)
      .filter((text) => !ofCallees.has(text))
      .flatMap(({ variable = '', expanded }) => [
        ...`${variable}=${expanded}`.matchAll(OWN_ADDRESS),
      ])
      .map(([, digits]) => digits);
    const probed = containersOf(workload.pod)
      .flatMap((container) => PROBES.map((key) => at(container, key)))
      .flatMap((probe) => ['httpGet', 'grpc', 'tcpSocket'].map((key) => at(probe, key)))
      .map((action) => (at(action, 'host') ? undefined : at(action, 'port')));
    const scraped = textAt(workload.podMetadata, 'annotations', 'prometheus.io/port');
    return new Set([
      ...appPortsIn(workload.pod).map(
        (port) => `${transportOf(port)} ${Number(at(port, 'containerPort'))}`,
      ),
      ...this.services
        .filter(({ workloads }) => workloads.includes(workload))
        .flatMap(({ ports }) => ports)
        .map(({ transport, target }) => `${transport} ${numberIn(workload, target)}`),
      ...[...mentioned, ...probed, scraped]
        .map(Number)
        .filter(isPortNumber)
        .map((number) => `TCP ${number}`),
    ]);
  }
}
