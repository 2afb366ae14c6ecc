import { Site } from '../src/wire/http1/site.js';
import { parseConfigFlags } from '../src/config/flags.js';
import { loadConfig } from '../src/config/load.js';
import { Reporting } from '../src/pod/report/reporting.js';
import { surroundingsOf } from '../src/pod/report/signals/index.js';
import { QUIET_RUNTIME } from '../src/support/runtime.js';
import { VERSION } from '../src/support/version.js';
import { createLog } from '../src/observe/telemetry/log.js';
import { stopSignal } from './signals.js';

export async function agent(args: string[]): Promise<number> {
  // Its one port is the probes port, so that may be the one which a sidecar has for its admin API.
  const { listen, ...flags } = parseConfigFlags(args);
  const ports = { 'admin-listen': '127.0.0.1:0', ...(listen && { 'probes-listen': listen }) };
  const config = loadConfig({ ...flags, ...ports }, process.env);

  const stopping = stopSignal();
  const log = createLog(config.log.level);
  const runtime = { ...QUIET_RUNTIME, log };
  const reporting = new Reporting(
    config.report,
    [],
    surroundingsOf(false, true, process.env),
    runtime,
  );
  const site = new Site(
    (visit) => (visit.path === '/livez' ? { status: 200, body: 'ok\n' } : reporting.pages(visit)),
    runtime,
  );
  try {
    const { port, text } = await site.open(config.probes.listen, '--listen');
    reporting.ownPorts.add(port);
    const haproxy = await reporting.openAgent(() => 'ready');
    log.info(
      { version: VERSION, listen: text, haproxy, source: reporting.source ?? null },
      'started',
    );
    log.info({ signal: await stopping }, 'stopping');
  } finally {
    reporting.close();
    await site.close();
  }
  return 0;
}
