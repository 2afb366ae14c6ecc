// Runs each upstream for one round, as the sidecar would, and connects to its backends.
import type { Config } from '../config/schema/index.js';
import { upstreamsBehindUdp } from '../config/schema/relations.js';
import { Sources } from '../fleet/discovery/index.js';
import type { Backend } from '../fleet/table/backend.js';
import { count } from '../observe/status/words.js';
import { Fleet } from '../sidecar/fleet.js';
import { within } from '../support/clock.js';
import type { Environment, Runtime } from '../support/runtime.js';
import { tryToConnect } from './connect.js';
import { examineExpiry } from './files.js';
import { failure, ok, remedyFor, warning, type Finding } from './finding.js';

const FIRST_ROUND_MS = 8000;
/** Of a large Service, so many are tried, and so many of those that fail are named. */
const TRIED = 20;
const NAMED = 3;

/** The states of each upstream's backends. */
export type States = ReadonlyMap<string, string[]>;

export async function examineUpstreams(
  config: Config,
  env: Environment,
  runtime: Runtime,
): Promise<{ findings: Finding[]; states: States }> {
  const sources = new Sources(config, env, runtime);
  // Missing credentials are a finding of the permissions.
  const hasCluster = await sources.prepare(config.upstreams.values()).then(
    () => true,
    () => false,
  );
  const context = { sources, here: config.kubernetes, runtime, onRebuilt: () => undefined };
  const udp = upstreamsBehindUdp(config);
  const states = new Map<string, string[]>();
  const findings = [...config.upstreams].map(async ([name, settings]) => {
    if (settings.service && !hasCluster) return [];
    const fleet = new Fleet(name, settings, context);
    try {
      await within(runtime.clock, FIRST_ROUND_MS, fleet.start());
      states.set(
        name,
        fleet.upstream.backends.map(({ state }) => state),
      );
      const own = await examineFleet(fleet, !udp.has(name));
      return own.map((it) => ({ ...it, text: `upstream ${name}: ${it.text}` }));
    } finally {
      await fleet.stop();
    }
  });
  return { findings: (await Promise.all(findings)).flat(), states };
}

async function examineFleet(fleet: Fleet, speaksTcp: boolean): Promise<Finding[]> {
  const { upstream, config } = fleet;
  const backends = upstream.backends.filter(({ endpoint }) => !endpoint.down).slice(0, TRIED);
  return [
    examineSource(fleet),
    ...(speaksTcp ? await examineConnections(fleet, backends) : []),
    ...(config.check ? examineCheck(backends) : []),
    ...(config.load && backends.length > 0 ? [examineReports(fleet, backends)] : []),
  ];
}

function examineSource({ upstream, problem, config }: Fleet): Finding {
  const { length } = upstream.backends;
  const remedy = config.service
    ? "compare the Service's name, namespace and port with kubectl get services, and its selector with the ready pods"
    : 'check the spelling of the name, and that this machine can reach its DNS server';
  if (problem) return failure(problem, remedy);
  if (length > 0) return ok(`it has ${count(length, 'backend')}`);
  return config.servers?.length === 0
    ? ok('it has only its fallback')
    : failure('it has no ready backend', remedy);
}

async function examineConnections(fleet: Fleet, backends: readonly Backend[]): Promise<Finding[]> {
  const { fallback } = fleet.upstream;
  const { dialer } = fleet.destination.connections;
  const all = fallback ? [...backends, fallback] : backends;
  const attempts = await Promise.all(all.map(({ address }) => tryToConnect(address, dialer)));
  const failures = attempts.flatMap(({ address, failure: why }) => {
    const name = address === fallback?.address ? `the fallback ${address.text}` : address.text;
    return why ? failure(`cannot connect to ${name}: ${why.message}`, remedyFor(why.type)) : [];
  });
  const expiries = attempts.flatMap(({ address, certificate }) =>
    certificate ? examineExpiry(`the certificate of ${address.text}`, certificate) : [],
  );
  const reached = all.length - failures.length;
  const worrying = expiries.filter(({ result }) => result !== 'ok');
  return [
    ...(reached > 0 ? [ok(`${reached} of ${all.length} tried take connections`)] : []),
    ...failures.slice(0, NAMED),
    ...(worrying.length > 0 ? worrying.slice(0, NAMED) : expiries.slice(0, 1)),
  ];
}

function examineCheck(backends: readonly Backend[]): Finding[] {
  const failing = backends.filter(({ standing }) => standing.check !== 'healthy');
  if (failing.length === 0) return backends.length > 0 ? [ok('its check passes')] : [];
  return failing
    .slice(0, NAMED)
    .map(({ address, causes }) =>
      failure(
        `${address.text} fails its check: ${causes.check ?? 'it has not ended'}`,
        "mend that backend, or the check's path, port or expect",
      ),
    );
}

function examineReports({ poller, config }: Fleet, backends: readonly Backend[]): Finding {
  const [first, ...others] = backends.filter(({ report }) => !report);
  if (!first) return ok('its backends report their load');
  const why = poller?.problemOf(first) ?? first.causes.poll ?? 'it was not polled in time';
  const more = others.length > 0 ? `, nor from ${others.length} more` : '';
  return (config.policy === 'lowest-report' ? failure : warning)(
    `no load report from ${first.address.text} (${why})${more}`,
    "give those pods an inbound entry and point the Service's targetPort at it, or set load: false",
  );
}
