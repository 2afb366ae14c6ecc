export const BACKENDS = 10;
export const WORKERS = 2;
export const BALANCERS = 8;
export const WORK_MS = 50;
export const DEADLINE_MS = 2000;
export const PHASE_MS = 5000;

export type RealServer = 'gunicorn' | 'grpcio' | 'node';

export interface FleetShape {
  readonly server: 'simulated' | RealServer;
  readonly backends: number;
  /** How much a sound backend does at once: its workers, or its CPU limit in cores. */
  readonly parallelism: number;
  /** The mean work of a request. */
  readonly workMs: number;
}

export interface Scenario {
  readonly fleet: FleetShape;
  /** The measured traffic, as a share of the fleet's capacity. */
  readonly load: number;
  /** How many backends are troubled, by `slowdown`, by `direct` traffic or as one that `refuses`. */
  readonly troubled: number;
  /** Whether the trouble moves to other backends with each phase. */
  readonly moves: boolean;
  readonly slowdown: number;
  /** Traffic that bypasses the balancers, as a share of the troubled backends' capacity. */
  readonly direct: number;
  /** The troubled backends answer 404 at once. */
  readonly refuses?: true;
  /** The troubled backends finish nothing and answer no poll, for phases of this length. */
  readonly pauseMs?: number;
  /** Callers give up after this, and backends finish the work all the same. Goodput counts, not latency. */
  readonly patienceMs?: number;
  /** This share of the requests is so many times the others' work. The mean stays as it is. */
  readonly costly?: { readonly share: number; readonly times: number };
  /** It is measured so many times as long, since its rate is too low for a p99 otherwise. */
  readonly stretch?: number;
}

const STEADY = { troubled: 0, moves: false, slowdown: 1, direct: 0 } as const;
const SIMULATED = {
  ...STEADY,
  fleet: { server: 'simulated', backends: BACKENDS, parallelism: WORKERS, workMs: WORK_MS },
} as const;

export const SCENARIOS = {
  gunicorn: {
    ...STEADY,
    fleet: { server: 'gunicorn', backends: 8, parallelism: 2, workMs: WORK_MS },
    load: 0.75,
    troubled: 2,
    slowdown: 3,
  },
  // In both, the limits add up to 0.6 of a core. Node's own cost for a request comes on top of the load.
  'cpu-even': {
    ...STEADY,
    fleet: { server: 'node', backends: 6, parallelism: 0.1, workMs: 4 },
    load: 0.6,
    stretch: 2,
  },
  'cpu-uneven': {
    ...STEADY,
    fleet: { server: 'node', backends: 6, parallelism: 0.125, workMs: 4 },
    load: 0.6,
    troubled: 2,
    slowdown: 2.5,
    stretch: 2,
  },
  grpc: {
    ...STEADY,
    fleet: { server: 'grpcio', backends: 6, parallelism: 3, workMs: WORK_MS },
    load: 0.75,
    troubled: 2,
    slowdown: 2,
  },
  even: { ...SIMULATED, load: 0.85 },
  mixed: { ...SIMULATED, load: 0.8, troubled: 3, slowdown: 3 },
  noisy: { ...SIMULATED, load: 0.8, troubled: 2, moves: true, slowdown: 5 },
  hidden: { ...SIMULATED, load: 0.55, troubled: 3, moves: true, direct: 0.9 },
  costly: { ...SIMULATED, load: 0.7, costly: { share: 0.1, times: 25 } },
  refuses: { ...SIMULATED, load: 0.8, troubled: 1, refuses: true },
  pauses: { ...SIMULATED, load: 0.6, troubled: 1, moves: true, pauseMs: 1000 },
  overload: { ...SIMULATED, load: 1.5, patienceMs: 1000 },
} as const satisfies Record<string, Scenario>;

export type ScenarioName = keyof typeof SCENARIOS;

export const SCENARIO_NAMES = Object.keys(SCENARIOS) as readonly ScenarioName[];

export function isOverload(name: ScenarioName): boolean {
  return 'patienceMs' in SCENARIOS[name];
}

export function isReal(name: ScenarioName): boolean {
  return SCENARIOS[name].fleet.server !== 'simulated';
}

/** Requests a second that one sound backend can finish. */
export function backendCapacity({ fleet }: Scenario): number {
  return (fleet.parallelism * 1000) / fleet.workMs;
}

/** Requests a second that the fleet can finish, with its troubles counted. */
export function capacity(scenario: Scenario): number {
  const { fleet, troubled, slowdown, refuses } = scenario;
  const sound = fleet.backends - troubled;
  return backendCapacity(scenario) * (sound + (refuses ? 0 : troubled / slowdown));
}

export function directRate(scenario: Scenario): number {
  const { troubled, slowdown, direct } = scenario;
  return (direct * troubled * backendCapacity(scenario)) / slowdown;
}
