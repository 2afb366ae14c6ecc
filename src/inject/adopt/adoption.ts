import type { Workload } from '../workloads.js';
import type { Configuration } from './configuration.js';
import type { Edit } from './edits.js';
import type { Survey } from './survey.js';

/** The probes, the admin port and the default listener. */
const SIDECAR_PORTS = [7140, 7141, 7142];

/** The plan of `--auto` for one workload, while it is worked out. */
export class Adoption {
  readonly edits: Edit[] = [];
  readonly notes: string[] = [];
  /** For the table: each Service that it calls, and how. */
  readonly calls: [callee: string, how: string][] = [];
  /**
   * For each port of the app that has an inbound entry, the port name that now points at that
   * entry.
   */
  readonly inbound = new Map<number, string>();
  /** Each as `TCP 8080`. */
  readonly #ownPorts: ReadonlySet<string>;

  constructor(
    readonly workload: Workload,
    readonly survey: Survey,
    readonly configuration: Configuration,
  ) {
    this.#ownPorts = survey.ownPortsOf(workload);
  }

  /** Whether the app, or the sidecar on all addresses, may listen there. */
  isTaken(transport: string, port: number): boolean {
    if (this.#ownPorts.has(`${transport} ${port}`)) return true;
    const wide = this.configuration.addresses.filter(({ host }) => !host.startsWith('127.'));
    return [...SIDECAR_PORTS, ...wide.map((address) => address.port)].includes(port);
  }

  freePort(from: number): number {
    const used = new Set(this.configuration.addresses.map(({ port }) => port));
    let port = from;
    while (used.has(port) || this.isTaken('TCP', port)) port++;
    return port;
  }
}
