// Tries each thing that a configuration depends on. It opens no port, so it can run beside the sidecar.
import { createCheck } from '../checks/index.js';
import { explain } from '../checks/probe.js';
import type { LoadedConfig } from '../config/combine.js';
import type { Config } from '../config/schema/index.js';
import { warningsOf } from '../config/warnings/index.js';
import { Readiness } from '../pod/readiness/readiness.js';
import type { Environment, Runtime } from '../support/runtime.js';
import { examineDependencies } from './dependencies.js';
import { examineFiles } from './files.js';
import { failure, ok, warning, type Finding } from './finding.js';
import { examineIdentity } from './identity.js';
import { examinePermissions } from './permissions.js';
import { examineRunning } from './running.js';
import { examineUpstreams, type States } from './upstreams.js';

export async function examine(
  { config, lacking }: LoadedConfig,
  env: Environment,
  runtime: Runtime,
): Promise<Finding[]> {
  if (lacking.length > 0)
    return lacking.map((line) =>
      failure(line, "give the sidecar's container this variable or file, and run doctor there"),
    );
  const [permissions, upstreams, running, dependencies] = await Promise.all([
    examinePermissions(config, env),
    examineUpstreams(config, env, runtime),
    examineRunning(config, runtime),
    examineDependencies(config, env, runtime),
  ]);
  return [
    ok('the configuration is valid'),
    ...warningsOf(config).map((text) => warning(text)),
    ...examineFiles(config),
    ...(await examineIdentity(config)),
    ...permissions,
    ...upstreams.findings,
    ...running,
    ...dependencies,
    ...(await examineChecks(config, upstreams.states, runtime)),
  ];
}

async function examineChecks(config: Config, states: States, runtime: Runtime): Promise<Finding[]> {
  const readiness = new Readiness(
    { ...config.readiness, cache: 0 },
    { checkOf: (check) => createCheck(check, runtime, (name) => states.get(name) ?? []), runtime },
  );
  const { results } = await readiness.current();
  await readiness.close();
  const findingsOf = (result: (typeof results)[number], counts: boolean): Finding[] => {
    const text = `readiness check ${result.name}: ${explain(result)}`;
    const remedy = result.detail.includes('timed out')
      ? 'make the server answer sooner, or give the check an interval and a timeout of its own'
      : "mend the server that it asks, or the check's address, path, login or expect";
    const isRequired = counts && !result.optional;
    return [
      result.ok ? ok(text) : (isRequired ? failure : warning)(text, remedy),
      ...result.members.flatMap((member) => findingsOf(member, isRequired && !result.ok)),
    ];
  };
  return results.flatMap((result) => findingsOf(result, true));
}
