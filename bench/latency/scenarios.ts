export const BACKENDS = 10;
export const WORKERS = 2;
export const BALANCERS = 8;
export const WORK_MS = 50;
export const DEADLINE_MS = 2000;
export const PHASE_MS = 5000;

export interface Scenario {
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
  /** This share of the requests is so many times the others' work. The mean stays `WORK_MS`. */
  readonly costly?: { readonly share: number; readonly times: number };
}

export const SCENARIOS = {
  even: { load: 0.85, troubled: 0, moves: false, slowdown: 1, direct: 0 },
  mixed: { load: 0.8, troubled: 3, moves: false, slowdown: 3, direct: 0 },
  noisy: { load: 0.8, troubled: 2, moves: true, slowdown: 5, direct: 0 },
  hidden: { load: 0.55, troubled: 3, moves: true, slowdown: 1, direct: 0.9 },
  costly: {
    load: 0.7,
    troubled: 0,
    moves: false,
    slowdown: 1,
    direct: 0,
    costly: { share: 0.1, times: 25 },
  },
  refuses: { load: 0.8, troubled: 1, moves: false, slowdown: 1, direct: 0, refuses: true },
  pauses: { load: 0.6, troubled: 1, moves: true, slowdown: 1, direct: 0, pauseMs: 1000 },
  overload: { load: 1.5, troubled: 0, moves: false, slowdown: 1, direct: 0, patienceMs: 1000 },
} as const satisfies Record<string, Scenario>;

export type ScenarioName = keyof typeof SCENARIOS;

export function isOverload(name: ScenarioName): boolean {
  return 'patienceMs' in SCENARIOS[name];
}

const BACKEND_CAPACITY = (WORKERS * 1000) / WORK_MS;

/** Requests a second that the fleet can finish, with its troubles counted. */
export function capacity({ troubled, slowdown, refuses }: Scenario): number {
  return BACKEND_CAPACITY * (BACKENDS - troubled + (refuses ? 0 : troubled / slowdown));
}

export function directRate({ troubled, slowdown, direct }: Scenario): number {
  return (direct * troubled * BACKEND_CAPACITY) / slowdown;
}
