import { machineClock as clock } from '../../support/clock.js';
import { at } from '../../support/lists.js';
import { freePorts, HOST } from '../../support/ports.js';
import { endpointSlice, type ApiServer } from '../api-server.js';
import type { Certificate } from '../../support/certificate.js';
import { Child } from '../child.js';
import { SERVICE } from '../sidecar/settings.js';
import type { Witness } from '../witness.js';
import { PORT_NAMES, type PodNews, type PodPlan, type PodPorts } from './messages.js';

export interface PodContext {
  /** The bundled `main.ts`. */
  readonly program: string;
  readonly seed: number;
  readonly certificate: Certificate;
  readonly api: ApiServer;
  readonly witness: Witness;
}

/** One replica of the Service, through all its lives. It has an EndpointSlice to itself. */
export class Pod {
  #lives = 0;
  #child: Child<PodNews> | undefined;

  private constructor(
    private readonly replica: string,
    /** Two places to be, of which the first is in use. */
    readonly homes: PodPorts[],
    private readonly context: PodContext,
  ) {}

  static async create(index: number, context: PodContext): Promise<Pod> {
    const pod = new Pod(`${SERVICE}-${index}`, [await newHome(), await newHome()], context);
    await pod.start(false);
    return pod;
  }

  get ports(): PodPorts {
    return at(this.homes, 0);
  }

  get #name(): string {
    return `${this.replica}.${this.#lives}`;
  }

  /** It takes the place of its last life in the slice once it listens. */
  async start(elsewhere: boolean): Promise<void> {
    const { program, seed, certificate, api, witness } = this.context;
    this.#lives++;
    if (elsewhere) this.homes.reverse();
    const plan: PodPlan = { name: this.#name, seed, ports: this.ports, certificate };
    const child = new Child<PodNews>([program, JSON.stringify(plan)], {}, witness.hear);
    this.#child = child;
    void child.ended.then(() => {
      if (this.#child === child) witness.abort(`the soak's own pod ended:\n${child.output.stderr}`);
    });
    await child.ready;
    api.apply(
      endpointSlice({
        service: SERVICE,
        name: this.replica,
        ports: Object.entries(plan.ports).map(([name, port]) => ({ name, port })),
        endpoints: [{ address: HOST, pod: plan.name }],
      }),
    );
  }

  async kill(): Promise<void> {
    const [child, fromMs] = [this.#child, clock.now()];
    this.#child = undefined;
    child?.signal('SIGKILL');
    await child?.ended;
    this.context.witness.hear({ kill: { pod: this.#name, fromMs, toMs: clock.now() } });
  }

  setFrozen(frozen: boolean): void {
    this.#child?.signal(frozen ? 'SIGSTOP' : 'SIGCONT');
  }

  /** When this resolves, all that the pod had to tell before has been heard. */
  async setDelay(delayMs: number): Promise<void> {
    await this.#child?.ask({ delayMs });
  }
}

async function newHome(): Promise<PodPorts> {
  const ports = await freePorts(PORT_NAMES.length);
  return Object.fromEntries(PORT_NAMES.map((name, index) => [name, at(ports, index)])) as PodPorts;
}
