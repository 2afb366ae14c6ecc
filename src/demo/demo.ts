import { parseConfig } from '../config/load.js';
import { Sidecar, type Ports } from '../sidecar/sidecar.js';
import type { Status } from '../observe/status/status.js';
import { sleep, systemClock as clock } from '../support/clock.js';
import { QUIET_RUNTIME } from '../support/runtime.js';
import { DemoBackend } from './backend.js';
import { Measurements, sendTraffic, type Answer } from './traffic.js';

/**
 * Time between the scenario's events. The scenario repeats; in a shorter run it plays once, faster.
 */
const STEP_MS = 4000;
const FRAME_MS = 1000;
const FREE_PORT = { listen: '127.0.0.1:0' };

export interface Frame {
  readonly elapsedMs: number;
  readonly backends: readonly DemoBackend[];
  readonly status: Status;
  /** Since the frame before. */
  readonly recent: Measurements;
}

export interface View {
  started(ports: Ports): void;
  event(elapsedMs: number, text: string): void;
  frame(frame: Frame): void;
}

export interface Totals {
  readonly elapsedMs: number;
  readonly backends: readonly DemoBackend[];
  readonly measured: Measurements;
  readonly readinessChanges: number;
}

type Step = readonly [text: string, act: () => unknown];

function scenarioOf(slows: DemoBackend, dies: DemoBackend, app: DemoBackend): Step[] {
  return [
    [`${slows.name} slows down 10 times`, () => (slows.slowdown = 10)],
    [`${dies.name} dies`, () => dies.stop()],
    [`${slows.name} recovers`, () => (slows.slowdown = 1)],
    [`${dies.name} returns`, () => dies.start()],
    [`${slows.name} starts to refuse everything with a quick 404`, () => (slows.refuses = true)],
    [`${slows.name} serves again`, () => (slows.refuses = false)],
    ["the app's /path2 starts to fail", () => (app.brokenPath = '/path2')],
    ["the app's /path2 recovers", () => (app.brokenPath = undefined)],
  ];
}

/** Runs the real sidecar over embedded backends, with traffic, while things happen to them. */
export async function runDemo(
  durationMs: number,
  view: View,
  interrupted: AbortSignal,
): Promise<Totals> {
  const [a, b] = [new DemoBackend('pod-a', 10), new DemoBackend('pod-b', 12)];
  const backends = [a, b, new DemoBackend('pod-c', 20), new DemoBackend('pod-d', 40)];
  const app = new DemoBackend('app', 0);
  await Promise.all([...backends, app].map((each) => each.start()));

  const config = parseConfig({
    listeners: [FREE_PORT],
    probes: FREE_PORT,
    admin: FREE_PORT,
    upstreams: { orders: { servers: backends.map(({ address, name }) => ({ address, name })) } },
    readiness: { target: `http://${app.address}`, checks: ['/', '/path1', '/path2'], cache: '0s' },
  });
  const sidecar = await Sidecar.create(config, { POD_NAME: 'demo' }, QUIET_RUNTIME);
  const ports = await sidecar.start();
  view.started(ports);

  const startMs = clock.now();
  const elapsedMs = (): number => clock.now() - startMs;
  const ended = new AbortController();
  const measured = new Measurements();
  let recent = new Measurements();
  const onAnswer = (answer: Answer | undefined, latencyMs: number): void => {
    measured.add(answer, latencyMs);
    recent.add(answer, latencyMs);
  };
  const traffic = sendTraffic(`http://${ports.listeners.join()}/work`, onAnswer, ended.signal);

  const scenario = scenarioOf(a, b, app);
  const stepMs = Math.min(STEP_MS, durationMs / (scenario.length + 1));
  const framesPerStep = Math.ceil(stepMs / FRAME_MS);
  const frames = Math.round((durationMs / stepMs) * framesPerStep);
  let ready = true;
  let readinessChanges = 0;
  for (let frame = 1; frame <= frames && !interrupted.aborted; frame++) {
    await sleep(clock, Math.max(0, (frame * stepMs) / framesPerStep - elapsedMs()), interrupted);
    const status = await sidecar.status();
    if (status.ready !== ready) readinessChanges++;
    ready = status.ready;
    view.frame({ elapsedMs: elapsedMs(), backends, status, recent });
    recent = new Measurements();

    const step =
      frame % framesPerStep === 0
        ? scenario[(frame / framesPerStep - 1) % (scenario.length + 1)]
        : undefined;
    if (!step || frame === frames) continue;
    await step[1]();
    view.event(elapsedMs(), step[0]);
  }

  ended.abort();
  await traffic;
  const totals = { elapsedMs: elapsedMs(), backends, measured, readinessChanges };
  await sidecar.stop();
  for (const each of [...backends, app]) each.stop();
  return totals;
}
