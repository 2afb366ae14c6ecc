import type { Random } from '../../src/support/clock.js';
import { at, times } from '../support/lists.js';
import { seeded, shuffled } from '../support/random.js';
import { BALANCERS, capacity, directRate, PHASE_MS, type Scenario } from './scenarios.js';

export interface Arrival {
  readonly atMs: number;
  /** What it takes a backend at full speed. */
  readonly workMs: number;
  readonly direct: boolean;
  /** The index of a backend if it is direct, else of a balancer. */
  readonly target: number;
}

export interface Schedule {
  /** In order of time. */
  readonly arrivals: readonly Arrival[];
  /** The troubled backends of each phase. */
  readonly phases: readonly (readonly number[])[];
}

/** Everything that happens to a contender, decided by the seed alone. */
export function schedule(scenario: Scenario, seed: number, durationMs: number): Schedule {
  const phases = phasesOf(scenario, durationMs, seeded(seed, 'phases'));
  const stream = (direct: boolean, perSecond: number): Arrival[] => {
    const random = seeded(seed, direct ? 'direct' : 'balanced');
    return poisson(perSecond, durationMs, seeded(seed, `times ${direct}`)).map((atMs) => {
      const targets = direct ? troubledAt(phases, atMs) : times(BALANCERS, (index) => index);
      const target = at(targets, Math.floor(random() * targets.length));
      return { atMs, workMs: workOf(scenario, random), direct, target };
    });
  };
  const arrivals = [
    ...stream(false, scenario.load * capacity(scenario)),
    ...stream(true, directRate(scenario)),
  ];
  return { arrivals: arrivals.sort((a, b) => a.atMs - b.atMs), phases };
}

/** The last phase lasts while the queues drain. */
export function troubledAt(phases: Schedule['phases'], atMs: number): readonly number[] {
  return at(phases, Math.min(Math.max(0, Math.floor(atMs / PHASE_MS)), phases.length - 1));
}

/** When a backend that pauses in its phases next runs. None pauses before the first or after the last. */
export function resumeAt(
  phases: Schedule['phases'],
  backend: number,
  atMs: number,
  pauseMs: number,
): number {
  const phase = Math.floor(atMs / pauseMs);
  return phases[phase]?.includes(backend) ? (phase + 1) * pauseMs : atMs;
}

function workOf({ fleet, costly }: Scenario, random: Random): number {
  const workMs = fleet.workMs * (0.5 + random());
  if (!costly) return workMs;
  const { share, times: factor } = costly;
  return (workMs * (random() < share ? factor : 1)) / (1 + share * (factor - 1));
}

function phasesOf(
  { fleet, troubled, moves, pauseMs }: Scenario,
  durationMs: number,
  random: Random,
): number[][] {
  let last: number[] = [];
  return times(moves ? Math.ceil(durationMs / (pauseMs ?? PHASE_MS)) : 1, () => {
    const others = times(fleet.backends, (index) => index).filter((index) => !last.includes(index));
    last = shuffled(others, random).slice(0, troubled);
    return last;
  });
}

function poisson(perSecond: number, durationMs: number, random: Random): number[] {
  if (perSecond === 0) return [];
  const gapMs = (): number => (-Math.log(1 - random()) * 1000) / perSecond;
  const moments: number[] = [];
  for (let atMs = gapMs(); atMs < durationMs; atMs += gapMs()) moments.push(atMs);
  return moments;
}
