import { AdminClient } from '../src/observe/admin/client.js';
import { createCheck } from '../src/checks/index.js';
import type { StatesOf } from '../src/checks/upstream.js';
import { combine, configFileOf } from '../src/config/combine.js';
import { parseConfigFlags } from '../src/config/flags.js';
import { urlWarningsOf } from '../src/config/warnings/index.js';
import { Readiness } from '../src/pod/readiness/readiness.js';
import { renderText } from '../src/pod/readiness/render.js';
import { PlimsollError } from '../src/support/errors.js';
import { QUIET_RUNTIME as runtime } from '../src/support/runtime.js';

export async function probe(args: string[]): Promise<number> {
  const flags = parseConfigFlags(args, { takesUrls: true });
  // The kubelet starts this every few seconds, so the YAML parser is loaded only for a file.
  const load =
    configFileOf(flags, process.env) === undefined
      ? combine
      : (await import('../src/config/load.js')).loadConfig;
  const config = load(flags, process.env);
  for (const warning of urlWarningsOf(config)) process.stderr.write(`warning: ${warning}\n`);
  const { readiness: settings, admin } = config;
  if (settings.checks.length === 0) {
    throw new PlimsollError('USAGE', 'nothing to probe: give URLs, or a configuration with checks');
  }

  const statesOf: StatesOf = async (upstream, signal) => {
    const upstreams = await new AdminClient(admin, runtime).upstreams(signal);
    return (
      upstreams.find(({ name }) => name === upstream)?.backends.map(({ state }) => state) ?? []
    );
  };
  const readiness = new Readiness(
    { ...settings, cache: 0 },
    {
      checkOf: (check) => createCheck(check, runtime, statesOf),
      runtime,
    },
  );
  const round = await readiness.current();
  process.stdout.write(renderText(round));
  await readiness.close();
  return round.ready ? 0 : 1;
}
