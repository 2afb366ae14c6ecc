import type { Condition, StreamKind } from './pod.js';

export interface Scenario {
  readonly backends: number;
  readonly balancers: number;
  readonly workers: number | ((index: number) => number);
  readonly workMs: number;
  /** In cores, for pods of one worker. A `slowdown` then lowers the limit. */
  readonly cpuLimit?: number;
  /** Work is ±50% of its mean, or log-normal with a long tail. */
  readonly heavyTail?: true;
  /** This share of the requests takes so many times the work, on the same path or on its own. */
  readonly costly?: { readonly share: number; readonly times: number; readonly ownPath?: true };
  /** This share of the requests rightly gets a quick 404, from any pod. */
  readonly notFound?: number;
  /** In every other spell, this share of the requests gets a quick 500, from any pod. */
  readonly poison?: number;
  /** Requests come in groups of this size, each through one balancer. */
  readonly burst?: number;
  /** Open beside the requests, and no work for a pod. Each that ends is opened again. */
  readonly streams?: { readonly kind: StreamKind; readonly perBackend: number };
  /** So many of the backends join in mid-run, this much slower until they have warmed up. */
  readonly scaleUp?: { readonly count: number; readonly slowdown: number };
  /** Traffic as a share of what the fleet can do with its faults, before any `scaleUp`. */
  readonly load: number;
  /** So many backends are in this condition; with `everyMs`, different ones each time. */
  readonly fault?: Condition & { readonly count: number; readonly everyMs?: number };
  /** All balancers poll from one address, as in the benchmark, and so share a rate limit. */
  readonly oneAddress?: true;
}

const TEN = { backends: 10, balancers: 8, workers: 2, workMs: 50 };
const BENCHMARK = { ...TEN, oneAddress: true } as const;
const MIXED = { load: 0.8, fault: { count: 3, slowdown: 3 } };
const NOISY = { load: 0.8, fault: { count: 2, slowdown: 5, everyMs: 5000 } };
const COMPUTING = { ...BENCHMARK, backends: 6, workers: 1, workMs: 4.5, load: 0.68 };
const QUIET = { backends: 4, balancers: 1, workers: 4, load: 0.05 };
const COSTLY = { share: 0.1, times: 25 };
const SCALED_UP = { ...TEN, load: 0.7, scaleUp: { count: 2, slowdown: 1 } };

export const SCENARIOS: Readonly<Record<string, Scenario>> = {
  even: { ...BENCHMARK, load: 0.85 },
  mixed: { ...BENCHMARK, ...MIXED },
  noisy: { ...BENCHMARK, ...NOISY },
  hidden: { ...BENCHMARK, load: 0.55, fault: { count: 3, hidden: 0.9, everyMs: 5000 } },
  gunicorn: { ...BENCHMARK, backends: 8, load: 0.75, fault: { count: 2, slowdown: 3 } },
  'cpu-even': { ...COMPUTING, cpuLimit: 0.1 },
  'cpu-uneven': { ...COMPUTING, cpuLimit: 0.125, fault: { count: 2, slowdown: 2.5 } },
  grpc: { ...BENCHMARK, backends: 6, workers: 3, load: 0.75, fault: { count: 2, slowdown: 2 } },

  'two backends': { ...TEN, backends: 2, workers: 4, load: 0.7, fault: { count: 1, slowdown: 3 } },
  '100 backends': {
    ...TEN,
    backends: 100,
    balancers: 20,
    load: 0.75,
    fault: { count: 20, slowdown: 4 },
  },
  '1000 backends': {
    ...TEN,
    backends: 1000,
    balancers: 4,
    workMs: 500,
    load: 0.7,
    fault: { count: 100, slowdown: 5 },
  },
  'one balancer': { ...TEN, ...MIXED, balancers: 1 },
  '200 balancers': { ...TEN, ...MIXED, balancers: 200 },
  '200 balancers, even': { ...TEN, balancers: 200, load: 0.8 },
  '1 ms': { ...TEN, ...MIXED, workMs: 1 },
  '10 ms': { ...TEN, workMs: 10, load: 0.7, fault: { count: 2, slowdown: 8, everyMs: 3000 } },
  '10 s': { ...TEN, ...MIXED, workMs: 10_000 },
  'heavy tail': { ...TEN, ...MIXED, heavyTail: true, load: 0.7 },
  'heavy tail, even': { ...TEN, heavyTail: true, load: 0.75 },
  'one worker': {
    ...TEN,
    workers: 1,
    load: 0.7,
    fault: { count: 2, slowdown: 4, everyMs: 10_000 },
  },
  'many workers': { ...TEN, workers: 32, workMs: 200, load: 0.6, fault: { count: 2, slowdown: 4 } },
  'unequal workers': { ...TEN, workers: (index) => (index < 3 ? 6 : 1), load: 0.75 },
  'light load': { ...TEN, load: 0.2, fault: { count: 1, slowdown: 10 } },
  pauses: { ...TEN, load: 0.6, fault: { count: 1, frozen: true, everyMs: 1000 } },
  'app pauses': {
    ...TEN,
    load: 0.6,
    fault: { count: 1, frozen: true, appOnly: true, everyMs: 1000 },
  },
  freezes: { ...TEN, load: 0.6, fault: { count: 1, frozen: true, everyMs: 15_000 } },
  errors: { ...TEN, load: 0.6, fault: { count: 1, errors: 1, everyMs: 20_000 } },
  flaky: { ...TEN, load: 0.6, fault: { count: 1, errors: 0.3 } },

  costly: { ...BENCHMARK, load: 0.6, costly: COSTLY },
  'costly, one balancer': { ...TEN, backends: 4, balancers: 1, load: 0.6, costly: COSTLY },
  'costly, by path': { ...TEN, load: 0.7, costly: { share: 0.02, times: 30, ownPath: true } },
  'costly, mixed': { ...TEN, ...MIXED, load: 0.6, costly: COSTLY },
  refuses: { ...BENCHMARK, load: 0.7, fault: { count: 1, errors: 1, status: 404 } },
  'refuses some': { ...TEN, load: 0.7, fault: { count: 1, errors: 0.5, status: 403 } },
  'refuses, among 404s': {
    ...TEN,
    load: 0.7,
    notFound: 0.4,
    fault: { count: 1, errors: 1, status: 404 },
  },
  '404s, mixed': { ...TEN, ...MIXED, notFound: 0.4 },
  'empty answers': { ...TEN, load: 0.7, fault: { count: 1, errors: 1, status: 200 } },
  'one fast pod': { ...TEN, backends: 6, load: 0.7, fault: { count: 1, slowdown: 0.1 } },
  'two newer pods': { ...TEN, backends: 8, load: 0.6, fault: { count: 2, slowdown: 0.35 } },
  poison: { ...TEN, load: 0.7, poison: 0.6 },
  bursts: { ...TEN, load: 0.6, burst: 20 },
  'event streams': { ...SCALED_UP, streams: { kind: 'events', perBackend: 40 } },
  downloads: { ...SCALED_UP, streams: { kind: 'downloads', perBackend: 40 } },
  'long polls': { ...SCALED_UP, streams: { kind: 'long polls', perBackend: 40 } },
  'cold pods': { ...TEN, load: 0.8, scaleUp: { count: 4, slowdown: 5 } },
  'nearly even': { ...QUIET, workMs: 50, fault: { count: 2, slowdown: 1.3 } },
  'nearly even, 1 ms': { ...QUIET, workMs: 1, fault: { count: 2, slowdown: 2 } },
  'slow spells': { ...TEN, load: 0.8, fault: { count: 3, slowdown: 10, everyMs: 30_000 } },
  'spells of refusals': {
    ...TEN,
    load: 0.8,
    fault: { count: 1, errors: 1, status: 404, everyMs: 10_000 },
  },
  'refuses, overloaded': {
    ...TEN,
    backends: 3,
    load: 0.8,
    fault: { count: 1, errors: 1, status: 404 },
  },
  'long spells, quiet': {
    ...TEN,
    balancers: 1,
    load: 0.1,
    fault: { count: 1, slowdown: 5, everyMs: 300_000 },
  },
  'low rate': { ...TEN, load: 0.02, costly: COSTLY },
};
