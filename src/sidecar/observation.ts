import { hostname } from 'node:os';
import type { Config } from '../config/schema/index.js';
import { Tap } from '../observe/admin/tap.js';
import { Observer } from '../observe/status/observer.js';
import { memoryStatus } from '../observe/status/survey.js';
import type { FleetView } from '../observe/status/view.js';
import type { Usage } from '../observe/status/warnings.js';
import { ProcessWatch } from '../observe/telemetry/process.js';
import { TrafficCounts } from '../observe/telemetry/traffic-counts.js';
import { TrafficLog } from '../observe/telemetry/traffic-log.js';
import { tracingSettings } from '../observe/tracing/settings.js';
import type { Tracer } from '../observe/tracing/tracer.js';
import { BACKGROUND, type Timer } from '../support/clock.js';
import { PRESSURES, type Memory } from '../support/memory.js';
import type { Environment, Runtime } from '../support/runtime.js';
import type { Recorder, RequestRecord } from '../traffic/listen/admission.js';
import type { Follower } from '../traffic/exchange/context.js';
import type { StreamRecord } from '../traffic/layer4/stream.js';
import type { IncomingRequest } from '../wire/http/caller.js';

const LASTING_RELIEF_MS = 2000;

/** All that watches the traffic, and has no part in it. */
export class Observation implements Recorder {
  readonly pod: string;
  readonly observer: Observer;
  readonly counts = new TrafficCounts();
  readonly log: TrafficLog;
  readonly tap: Tap;
  readonly process: ProcessWatch;
  #tracer: Tracer | undefined;

  constructor(
    private readonly config: Pick<Config, 'log' | 'tracing'>,
    fleets: () => ReadonlyMap<string, FleetView>,
    usage: Omit<Usage, 'hasCounts'>,
    private readonly env: Environment,
    private readonly runtime: Runtime,
  ) {
    this.pod = env.POD_NAME ?? env.HOSTNAME ?? hostname();
    const hasCounts = (upstream: string): boolean => this.counts.byUpstream.has(upstream);
    this.observer = new Observer(fleets, { ...usage, hasCounts }, runtime.clock);
    this.log = new TrafficLog(config.log.access, runtime);
    this.tap = new Tap(fleets, runtime.clock);
    this.process = new ProcessWatch(runtime.clock);
  }

  async start(): Promise<void> {
    this.observer.start();
    this.process.start();
    const tracing = tracingSettings(this.config.tracing, this.env);
    if (typeof tracing === 'string') this.runtime.log.warn(tracing);
    else if (tracing) {
      const { Tracer } = await import('../observe/tracing/tracer.js');
      this.#tracer = new Tracer(tracing, this.pod, this.runtime);
    }
  }

  /** Notes a rise of the pressure in the log and the status, and a fall once it has lasted. */
  followMemory(memory: Memory): void {
    const { log, clock } = this.runtime;
    let told = memory.pressure;
    let relief: Timer | undefined;
    const tell = (): void => {
      const status = memoryStatus(memory);
      [told, relief] = [status.pressure, undefined];
      if (told === 'none') log.info(status, 'memory has recovered');
      else log.warn(status, 'memory is short');
      this.observer.journal.noteMemory(status);
    };
    memory.watch(() => {
      const rise = PRESSURES.indexOf(memory.pressure) - PRESSURES.indexOf(told);
      if (rise < 0) return void (relief ??= clock.after(LASTING_RELIEF_MS, tell, BACKGROUND));
      relief?.cancel();
      relief = undefined;
      if (rise > 0) tell();
    });
  }

  followersOf(request: IncomingRequest, upstream: string | undefined): Follower[] | undefined {
    const tapped = this.tap.follow(request, upstream);
    const traced = this.#tracer?.follow(request, upstream);
    return (tapped ?? traced) && [tapped, traced].filter((follower) => follower !== undefined);
  }

  onRequest(record: RequestRecord): void {
    record.route?.add(record);
    this.counts.request(record);
    this.log.request(record);
  }

  readonly onStream = (record: StreamRecord): void => {
    this.counts.stream(record);
    this.log.stream(record);
  };

  async close(): Promise<void> {
    this.observer.stop();
    this.process.stop();
    this.tap.stop();
    this.log.close();
    await this.#tracer?.close();
  }
}
