import { table } from '../../../src/support/table.js';
import { NAMES, PEERS } from '../contenders/names.js';
import { at, distinct } from '../../support/lists.js';
import type { Results } from '../results.js';
import { DEADLINE_MS, isOverload } from '../scenarios.js';
import {
  contendersOf,
  HEADLINE,
  meanRatio,
  REAL,
  scoreOf,
  scoresOf,
  type Score,
} from './scores.js';
import { SEEDS_FOR_A_TARGET, verdictsOf } from './targets.js';

/** Beyond this, the machine's delays are a visible part of the figures. */
const LATENESS_LIMIT_MS = 10;

const fixed = (value: number | undefined, digits = 2): string => value?.toFixed(digits) ?? '-';
const percent = (share: number): string => `${fixed(100 * share)}%`;

export function report(results: Results): string {
  const scores = scoresOf(results.runs);
  const sections = [details(scores), means(scores), targets(scores), markdown(scores)];
  return [...sections, method(results)]
    .filter((lines) => lines.length > 1)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}

function details(scores: readonly Score[]): string[] {
  const head = ['scenario', 'contender', 'p50 ms', 'p99 ms', 'failed', 'ratio', 'late p99 ms'];
  const rows = scores.map((score) => [
    score.scenario,
    score.contender,
    fixed(score.p50Ms, 0),
    fixed(score.p99Ms, 0),
    percent(score.failedShare),
    fixed(score.ratio),
    fixed(score.latenessMs, 1),
  ]);
  return table([head, ...rows], 2);
}

function means(scores: readonly Score[]): string[] {
  const rows = contendersOf(scores).flatMap((name) => {
    const real = meanRatio(scores, name, REAL);
    return real === undefined ? [] : [[name, fixed(meanRatio(scores, name)), fixed(real)]];
  });
  return table([['contender', 'mean ratio', 'on real servers alone'], ...rows], 1);
}

function targets(scores: readonly Score[]): string[] {
  const rows = verdictsOf(scores).map(({ contender, target, outcome, worst }) => [
    contender,
    target,
    outcome,
    worst?.scenario ?? '-',
    fixed(worst?.value, 3),
  ]);
  return table([['contender', 'target', 'outcome', 'worst in', 'value'], ...rows], 4);
}

function markdown(scores: readonly Score[]): string[] {
  const scenarios = distinct(scores.map(({ scenario }) => scenario));
  const cell = (score: Score | undefined): string => {
    if (!score) return '-';
    if (isOverload(score.scenario)) return `${fixed(100 * score.goodput, 0)}% of capacity in time`;
    const failed = score.failedShare > 0 ? `, ${percent(score.failedShare)} failed` : '';
    return `${fixed(score.p50Ms, 0)} / ${fixed(score.p99Ms, 0)} (${fixed(score.ratio)})${failed}`;
  };
  return [
    ['p50 / p99 in ms (ratio)', ...scenarios, 'Mean ratio'],
    ['---', ...scenarios.map(() => '--:'), '--:'],
    ...contendersOf(scores).map((name) => [
      NAMES[name].label,
      ...scenarios.map((scenario) => cell(scoreOf(scores, scenario, name))),
      fixed(meanRatio(scores, name)),
    ]),
  ].map((row) => `| ${row.join(' | ')} |`);
}

function method({ runs, seconds, warmUpSeconds, machine }: Results): string[] {
  const seeds = distinct(runs.map(({ seed }) => seed));
  const peers = PEERS.filter((name) => runs.some(({ contender }) => contender === name));
  const worst = at(
    runs.toSorted((a, b) => a.lateness.p99Ms - b.lateness.p99Ms),
    -1,
  );
  const maxMs = Math.max(...runs.map(({ lateness }) => lateness.maxMs));
  return [
    `A ratio is the p99 over that of the best peer that sends each request once. Those that ran: ${peers.join(', ') || 'none'}.`,
    `The mean is geometric, over ${HEADLINE.join(', ')}. A failure counts as ${DEADLINE_MS} ms.`,
    `A target is met only with every such peer, and ${SEEDS_FOR_A_TARGET} seeds pooled.`,
    'A simulated backend drops a queued request whose client has gone, except in overload.',
    `${seconds} s, and twice that under CPU limits, after ${warmUpSeconds} s of warm-up; seeds ${seeds.join(', ')}; ${machine}.`,
    `The generator was late by ${worst.lateness.p99Ms} ms at p99 in its worst run ` +
      `(${worst.scenario}, ${worst.contender}), and by ${maxMs} ms at most.`,
    ...(worst.lateness.p99Ms > LATENESS_LIMIT_MS ? ['The machine was overloaded: run again.'] : []),
  ];
}
