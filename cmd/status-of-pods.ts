import { loadCredentials } from '../src/fleet/discovery/kubernetes/credentials.js';
import { renderSummary } from '../src/observe/pods/summary.js';
import { surveyPods, type Selection } from '../src/observe/pods/survey.js';
import { harmless } from '../src/observe/status/terminal.js';
import { systemClock } from '../src/support/clock.js';
import { PlimsollError } from '../src/support/errors.js';
import { print } from './print.js';

/** Where progress cannot be drawn in place, it gets a line this often. */
const PROGRESS_MS = 2000;

const { stderr, env } = process;

/** `plimsoll status --selector`. With no `namespace`, it takes the kubeconfig's. */
export async function statusOfPods(
  selection: Selection,
  { json = false, everywhere = false },
): Promise<number> {
  const credentials = loadCredentials(env);
  const namespace = everywhere ? undefined : (selection.namespace ?? credentials.namespace);
  let toldAtMs = systemClock.now();
  const onProgress = (asked: number, of: number): void => {
    const text = `Asked ${asked} of ${of} pods`;
    if (stderr.isTTY) stderr.write(`\r\x1b[K${asked < of ? text : ''}`);
    else if (systemClock.now() > toldAtMs + PROGRESS_MS) {
      toldAtMs = systemClock.now();
      stderr.write(`${text}\n`);
    }
  };
  const summary = await surveyPods(credentials, { ...selection, namespace }, onProgress);
  if (summary.pods.length === 0) {
    const problem = `no pod in ${namespace ?? 'any namespace'} matches ${selection.selector}`;
    throw new PlimsollError('CLUSTER', problem);
  }
  const lines = json
    ? JSON.stringify(summary, null, 2).split('\n').map(harmless)
    : renderSummary(summary);
  await print(`${lines.join('\n')}\n`);
  return summary.pods.some(({ state }) => state === 'unreachable') ? 1 : 0;
}
