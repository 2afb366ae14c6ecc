// Signs that an app's calls are not being balanced, though nothing fails.
import { routesOf, type Config } from '../../config/schema/index.js';
import type { ReadinessCheckConfig } from '../../config/schema/readiness.js';
import type { UpstreamWarning } from './status.js';
import type { FleetView } from './view.js';

/** How long a running app may take to make its first call. */
const UNUSED_MS = 60_000;

const UNUSED: UpstreamWarning = {
  code: 'unused',
  text: 'it has had no request, though the app has run for over a minute',
  remedy:
    "if the app calls this service, its calls go past the sidecar, so point it at the upstream's listener; if not, remove the upstream and any listener of its own",
};

const CONNECT_TUNNEL: UpstreamWarning = {
  code: 'http2-in-connect',
  text: 'a CONNECT tunnel carries gRPC or other HTTP/2, so all of its calls reach one backend',
  remedy:
    "give that client the listener's host:port as its target, and keep it from using http_proxy",
};

const TCP_TUNNEL: UpstreamWarning = {
  code: 'http2-in-tcp',
  text: 'a connection to a tcp listener carries gRPC or other HTTP/2, so all of its calls reach one backend',
  remedy: 'give that listener protocol: http, which balances each call',
};

/** What tells whether an upstream should have had a request by now, and whether it has. */
export interface Usage {
  readonly config: () => Config;
  /** When the pod was last found not to be ready: Infinity while it is not, and -Infinity if never. */
  readonly unreadyUntilMs: () => number;
  /** Whether a request or a stream to it has ended, even with no try. */
  readonly hasCounts: (upstream: string) => boolean;
}

/** `addedAtMs` is when the upstream was first configured. */
export function warningsOf(
  { name, upstream, destination }: FleetView,
  usage: Usage,
  addedAtMs: number,
  nowMs: number,
): UpstreamWarning[] {
  const isUnused =
    nowMs - Math.max(addedAtMs, usage.unreadyUntilMs()) > UNUSED_MS &&
    !usage.hasCounts(name) &&
    upstream.backendsAndFallback.every(({ requests }) => requests === 0) &&
    !isOnStandby(name, usage.config());
  return [
    ...(isUnused ? [UNUSED] : []),
    ...(destination.http2Tunnels?.has('connect') ? [CONNECT_TUNNEL] : []),
    ...(destination.http2Tunnels?.has('tcp') ? [TCP_TUNNEL] : []),
  ];
}

/** The configuration has a use for it, and that is not to take the app's calls. */
function isOnStandby(name: string, config: Config): boolean {
  const { listeners, readiness } = config;
  const weights = listeners.flatMap(({ routes }) => routes).map((it) => it.weights.get(name));
  if (weights.some(Boolean) || listeners.some(({ upstream }) => upstream === name)) return false;
  if (config.inbound.some(({ routes }) => routes.some(({ upstream }) => upstream === name)))
    return true;
  const checksIt = ({ subject }: ReadinessCheckConfig): boolean =>
    subject.type === 'group'
      ? subject.checks.some(checksIt)
      : subject.type === 'upstream' && subject.upstream === name;
  return (
    weights.includes(0) ||
    readiness.checks.some(checksIt) ||
    routesOf(config).some(
      ({ mirror, auth }) => mirror?.upstream === name || auth?.request?.upstream === name,
    )
  );
}
