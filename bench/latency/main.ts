import { readFileSync, writeFileSync } from 'node:fs';
import { MACHINE, runCommand } from '../support/command.js';
import { HELP, parseOptions, type Options } from './options.js';
import { at } from '../support/lists.js';
import { chart } from './report/chart.js';
import { summarize } from './report/statistics.js';
import { report } from './report/text.js';
import type { Results, Run } from './results.js';
import { run } from './run.js';
import { check } from './set-up.js';
import { estimatedSeconds, trialsOf } from './trials.js';

async function main(options: Options): Promise<void> {
  if (options.help) return console.log(HELP);
  const results = options.from ? pooled(options.from.split(',')) : await measure(options);
  console.log(report(results));
  if (options.chart) writeFileSync(options.chart, chart(results));
}

function pooled(files: readonly string[]): Results {
  const all = files.map((file) => JSON.parse(readFileSync(file, 'utf8')) as Results);
  return { ...at(all, 0), runs: all.flatMap(({ runs }) => runs) };
}

async function measure(options: Options): Promise<Results> {
  const { seconds, warmUpSeconds, json } = options;
  const trials = trialsOf(options);
  check(trials);
  const minutes = Math.ceil(estimatedSeconds(trials, options) / 60);
  console.error(`Runs: ${trials.length}, which take about ${minutes} min.`);

  const runs: Run[] = [];
  const results = { seconds, warmUpSeconds, machine: MACHINE, runs };
  for (const trial of trials) {
    const result = await run(trial, options);
    runs.push(result);
    // After each run, so that an interrupted benchmark keeps what it has.
    if (json) writeFileSync(json, `${JSON.stringify(results)}\n`);
    const name = `${trial.scenario}, ${trial.contender}, seed ${trial.seed}`;
    const { p99Ms } = summarize(result.latenciesMs);
    console.error(`${runs.length}/${trials.length} ${name}: p99 ${p99Ms.toFixed(0)} ms`);
  }
  return results;
}

await runCommand((args) => main(parseOptions(args)));
