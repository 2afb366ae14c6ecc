import { setDefaultHighWaterMark } from 'node:stream';
import { parseConfigFlags } from '../src/config/flags.js';
import { configFileOf, loadConfig } from '../src/config/load.js';
import { stampOf, watchFile } from '../src/sidecar/reload/watch.js';
import { Sidecar } from '../src/sidecar/sidecar.js';
import { systemClock } from '../src/support/clock.js';
import { PlimsollError } from '../src/support/errors.js';
import { tuneV8 } from '../src/support/v8.js';
import { VERSION } from '../src/support/version.js';
import { createLog } from '../src/observe/telemetry/log.js';
import { onStopAnnounced, stopSignal } from './signals.js';

/** What a stream holds before it pushes back. From Node 22 on it would be four times this, for each stalled one. */
const STREAM_BYTES = 16 * 1024;

export async function run(args: string[]): Promise<number> {
  setDefaultHighWaterMark(false, STREAM_BYTES);
  const flags = parseConfigFlags(args);
  const file = configFileOf(flags, process.env);
  const origin = { file, read: () => loadConfig(flags, process.env) };
  // Taken first, so that a change during the start is not missed.
  const stamp = file === undefined ? '' : await stampOf(file);
  const config = origin.read();
  const idle =
    config.upstreams.size === 0 &&
    config.readiness.checks.length === 0 &&
    config.report.source === 'auto';
  if (idle && file === undefined) {
    throw new PlimsollError(
      'USAGE',
      'nothing to do: give --config, --service, --upstream or --check',
    );
  }

  const stopping = stopSignal();
  const log = createLog(config.log.level);
  const runtime = { clock: systemClock, random: Math.random, log };
  const creating = Sidecar.create(config, process.env, runtime, origin);
  const reload = (): void =>
    void creating.then(
      (it) => it.reload(),
      () => undefined,
    );
  process.on('SIGHUP', reload);
  const sidecar = await creating;
  const started = sidecar.start().then((ports) => {
    onStopAnnounced(() => {
      log.info('sending callers elsewhere');
      sidecar.retire();
    });
    // Not sooner: with changed flags, V8 compiles Node's own modules anew as they are loaded.
    tuneV8();
    log.info({ version: VERSION, ...ports }, 'started');
  });
  await Promise.race([started, stopping]);

  const watch = file === undefined ? undefined : watchFile(file, stamp, reload, runtime);
  log.info({ signal: await stopping }, 'stopping');
  watch?.stop();
  await sidecar.stop();
  log.info('stopped');
  return 0;
}
