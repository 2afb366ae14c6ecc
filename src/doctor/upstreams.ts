// Runs each upstream for one round, as the sidecar would, and connects to its backends.
import { Memory } from '../support/memory.js';
import type { Config } from '../config/schema/index.js';
import { layer4Upstreams } from '../config/schema/relations.js';
import { Sources } from '../fleet/discovery/index.js';
import type { Backend } from '../fleet/table/backend.js';
import { count } from '../observe/status/words.js';
import { Fleet } from '../sidecar/fleet.js';
import { within } from '../support/clock.js';
import type { Environment, Runtime } from '../support/runtime.js';
import { fieldValue } from '../wire/http/fields.js';
import type { ResponseHead } from '../wire/http/message.js';
import { Identity } from '../wire/net/identity.js';
import { servesGrpc, tryToAsk, tryToConnect } from './connect.js';
import { examineExpiry } from './files.js';
import { failure, ok, remedyFor, warning, type Finding } from './finding.js';

const FIRST_ROUND_MS = 8000;
/** These two keep the work and the report short for a large Service. */
const MAX_BACKENDS_TRIED = 20;
const MAX_FAILURES_SHOWN = 3;

/** The states of each upstream's backends. */
export type States = ReadonlyMap<string, string[]>;

/** What one kind of trial has found, and the backends that have passed it. */
interface Stage {
  readonly findings: readonly Finding[];
  readonly passed: readonly Backend[];
}

export async function examineUpstreams(
  config: Config,
  env: Environment,
  runtime: Runtime,
): Promise<{ findings: Finding[]; states: States }> {
  const sources = new Sources(config, env, runtime);
  // `examinePermissions` reports missing credentials.
  const hasCluster = await sources.prepare(config.upstreams.values()).then(
    () => true,
    () => false,
  );
  const context = {
    sources,
    here: config.kubernetes,
    runtime,
    memory: new Memory(runtime.clock),
    identity: new Identity(runtime, config.identity),
    onRebuilt: () => undefined,
  };
  const layer4 = layer4Upstreams(config);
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
      const own = await examineFleet(fleet, layer4.get(name) ?? 'http');
      return own.map((it) => ({ ...it, text: `upstream ${name}: ${it.text}` }));
    } finally {
      await fleet.stop();
    }
  });
  const all = await Promise.all(findings).finally(() => context.identity.stop());
  return { findings: all.flat(), states };
}

async function examineFleet(fleet: Fleet, protocol: 'http' | 'tcp' | 'udp'): Promise<Finding[]> {
  const { upstream, config } = fleet;
  const backends = upstream.backends
    .filter(({ endpoint }) => !endpoint.down)
    .slice(0, MAX_BACKENDS_TRIED);
  const connected =
    protocol === 'udp'
      ? { findings: [], passed: backends }
      : await examineConnections(fleet, backends);
  const answered =
    protocol === 'http'
      ? await examineAnswers(fleet, connected.passed)
      : { findings: [], passed: connected.passed };
  // An unreachable backend has no load report either, which is not worth a second finding.
  const { passed } = answered;
  return [
    examineSource(fleet),
    ...connected.findings,
    ...answered.findings,
    ...(config.check ? examineCheck(backends) : []),
    ...(config.load && passed.length > 0 ? [examineReports(fleet, passed)] : []),
  ];
}

/** The first few, of which the last says how many more there are. */
function truncated(findings: readonly Finding[]): Finding[] {
  const more = findings.length - MAX_FAILURES_SHOWN;
  return findings
    .slice(0, MAX_FAILURES_SHOWN)
    .map((it, index) =>
      more > 0 && index === MAX_FAILURES_SHOWN - 1
        ? { ...it, text: `${it.text}; and ${more} more` }
        : it,
    );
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

async function examineConnections(fleet: Fleet, backends: readonly Backend[]): Promise<Stage> {
  const { fallback } = fleet.upstream;
  const { dialer } = fleet.destination.connections;
  const all = fallback ? [...backends, fallback] : backends;
  const attempts = await Promise.all(all.map(({ address }) => tryToConnect(address, dialer)));
  const failures = attempts.flatMap(({ address, failure: why }) => {
    const name = address === fallback?.address ? `the fallback ${address.text}` : address.text;
    return why
      ? failure(`cannot connect to ${name}: ${why.message}`, remedyFor(why.type, dialer.isMutual))
      : [];
  });
  const expiries = attempts.flatMap(({ address, certificate }) =>
    // An SVID is valid for only hours, and its own pod watches its expiry.
    certificate && !dialer.isMutual
      ? examineExpiry(`the certificate of ${address.text}`, certificate)
      : [],
  );
  const reached = all.length - failures.length;
  const worrying = expiries.filter(({ result }) => result !== 'ok');
  const findings = [
    ...(reached > 0
      ? [
          ok(
            `${reached} of ${all.length} tried take connections${dialer.isMutual ? ' and have an expected identity' : ''}`,
          ),
        ]
      : []),
    ...truncated(failures),
    ...(worrying.length > 0 ? truncated(worrying) : expiries.slice(0, 1)),
  ];
  return { findings, passed: backends.filter((_, index) => !attempts[index]?.failure) };
}

/** A port that takes connections may still speak another protocol, or hang. */
async function examineAnswers(
  { destination }: Fleet,
  backends: readonly Backend[],
): Promise<Stage> {
  const { connections } = destination;
  const faults = await Promise.all(
    backends.map(async (backend) => {
      const { text } = backend.address;
      const request = {
        method: 'OPTIONS',
        target: '/',
        host: backend.address.path ? 'localhost' : text,
        fields: [],
      };
      const answer = await tryToAsk(connections.to(backend), request);
      if ('status' in answer) return examineMtlsRefusal(text, answer);
      const isSilent = answer.type === 'http_response_timeout';
      const mayBeGrpc = !isSilent && !connections.protocolOf(backend);
      if (mayBeGrpc && (await servesGrpc(connections.grpcTo(backend)))) return undefined;
      // Some gRPC servers reset any stream that is not a gRPC call, which still shows that they
      // speak HTTP/2.
      if (connections.protocolOf(backend) === 'http2' && answer.reach === 'sent' && !isSilent)
        return undefined;
      const { isMutual } = connections.dialer;
      return failure(
        `${text} does not answer HTTP: ${answer.message}`,
        isSilent || isMutual
          ? remedyFor(answer.type, isMutual)
          : 'make tls and protocol fit what this port speaks',
      );
    }),
  );
  return {
    findings: truncated(faults.filter((fault) => fault !== undefined)),
    passed: backends.filter((_, index) => !faults[index]),
  };
}

function examineMtlsRefusal(backend: string, { fields }: ResponseHead): Finding | undefined {
  return fieldValue(fields, 'proxy-status')?.includes('details="mtls"')
    ? failure(`${backend} takes only mutual TLS`, 'set identity, and mtls on this upstream')
    : undefined;
}

function examineCheck(backends: readonly Backend[]): Finding[] {
  const failing = backends.filter(({ standing }) => standing.check !== 'healthy');
  if (failing.length === 0) return backends.length > 0 ? [ok('its check passes')] : [];
  return truncated(
    failing.map(({ address, causes }) =>
      failure(
        `${address.text} fails its check: ${causes.check ?? 'it has not ended'}`,
        "mend that backend, or the check's path, port or expect",
      ),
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
