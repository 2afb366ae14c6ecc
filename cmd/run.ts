import { parseConfigFlags } from '../src/config/flags.js';
import { configFileOf, loadConfig } from '../src/config/load.js';
import { Sidecar } from '../src/sidecar.js';
import { systemClock } from '../src/support/clock.js';
import { PlimsollError } from '../src/support/errors.js';
import { createLog } from '../src/telemetry/log.js';
import { stopSignal } from './signals.js';

export async function run(args: string[]): Promise<number> {
  const flags = parseConfigFlags(args);
  const config = loadConfig(flags, process.env);
  const idle =
    config.upstreams.size === 0 &&
    config.readiness.checks.length === 0 &&
    config.report.source === 'auto';
  if (idle && configFileOf(flags, process.env) === undefined) {
    throw new PlimsollError(
      'USAGE',
      'nothing to do: give --config, --service, --upstream or --check',
    );
  }

  const stopping = stopSignal();
  const log = createLog(config.log.level);
  if (config.readiness.target && config.readiness.checks.length === 0) {
    log.warn('readiness.target is set, but there are no checks: the pod is always ready');
  }
  const sidecar = await Sidecar.create(config, process.env, {
    clock: systemClock,
    random: Math.random,
    log,
  });
  await Promise.race([sidecar.start().then((ports) => log.info(ports, 'started')), stopping]);

  log.info({ signal: await stopping }, 'stopping');
  await sidecar.stop();
  log.info('stopped');
  return 0;
}
