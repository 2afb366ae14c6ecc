// What the admin API answers with. The page reads these types too, so this file imports nothing.

/** The body of `GET /api/status`. What is not known is null. */
export interface Status {
  readonly version: string;
  /** Its name, or else the host's. */
  readonly pod: string;
  readonly ready: boolean;
  readonly checks: readonly CheckStatus[];
  readonly upstreams: readonly UpstreamStatus[];
  readonly inbound: readonly InboundStatus[];
  /** Those that have routes. A sidecar of version 0.1 gives none. */
  readonly ports?: readonly PortStatus[];
  /** Null with no `identity`. A sidecar of version 0.1 gives none. */
  readonly identity?: IdentityStatus | null;
  readonly memory: MemoryStatus;
  readonly config: ConfigStatus;
  /** The newest first. */
  readonly changes: readonly Change[];
}

export interface IdentityStatus {
  /** These three are of the last SVID that was sound. */
  readonly id: string | null;
  readonly certificate: Validity | null;
  /** Of the authority that lasts longest. */
  readonly bundle: Validity | null;
  /** What is wrong with the files. */
  readonly problem: string | null;
}

/** ISO times. */
export interface Validity {
  readonly from: string;
  readonly to: string;
}

export interface MemoryStatus {
  /** Null with no limit, and then nothing is measured. */
  readonly limitBytes: number | null;
  readonly usedBytes: number | null;
  /** What is kept of the bodies of requests under way. */
  readonly heldBytes: number;
  readonly pressure: 'none' | 'shedding' | 'throttling' | 'refusing';
  /** Requests and connections so far. */
  readonly refused: number;
  /** Stalled transfers so far. */
  readonly cut: number;
}

export interface ConfigStatus {
  readonly file: string | null;
  readonly loadedAt: string;
  /** Why the last reload was refused: a line for each mistake. */
  readonly error: string | null;
  /** Settings whose new values are not in force. */
  readonly needsRestart: readonly string[];
  /** Those that were taken. */
  readonly reloads: number;
}

export interface CheckStatus {
  readonly name: string;
  /** The group that it belongs to. */
  readonly group: string | null;
  readonly ok: boolean;
  readonly optional: boolean;
  readonly detail: string;
  /** Its present run has not ended, so `ok` is that of the run before, or false. */
  readonly pending?: boolean | undefined;
}

export interface PortStatus {
  readonly kind: 'listener' | 'inbound';
  readonly listen: string;
  readonly routes: readonly RouteStatus[];
}

export interface RouteStatus {
  readonly name: string | null;
  /** Its `match` in a few words. Null stands for the requests that no route took. */
  readonly match: string | null;
  readonly requestsPerSecond: number;
  readonly lastMinute: RouteTally;
  readonly total: RouteTally;
  readonly lastError: string | null;
}

export interface RouteTally {
  readonly requests: number;
  /** Those that ended in a 5xx or its gRPC equivalent, or were cut short. */
  readonly errors: number;
  /** By filter. */
  readonly refusals: Readonly<Record<string, number>>;
  /** By what the cache did, such as `hit` or `miss`. */
  readonly cache: Readonly<Record<string, number>>;
}

export interface InboundStatus {
  readonly listen: string;
  readonly app: string;
  readonly mtls?: string | undefined;
  /** With those that wait. */
  readonly inFlight: number;
  readonly maxInFlight: number | null;
  readonly waiting: number;
  /** Requests that it has handed back. */
  readonly declines: number;
  readonly serviceMs: number | null;
}

export interface UpstreamStatus {
  readonly name: string;
  /** As `name.namespace`, if it follows a Service. */
  readonly service?: string | undefined;
  readonly policy: string;
  /** Why the set of backends may be missing or out of date. */
  readonly problem: string | null;
  /** Since the API server last confirmed the set. */
  readonly discoveryAgeMs: number | null;
  /** ORCA reports that were malformed, or lacked the metric. */
  readonly ignoredReports: number;
  /** How many backends may be ejected at once, if so many are. */
  readonly ejectionCap: number | null;
  /** Over about the last ten seconds. */
  readonly triesPerSecond: number;
  readonly backends: readonly BackendStatus[];
  readonly fallback: BackendStatus | null;
  readonly affinity?: AffinityStatus | undefined;
  /** A sidecar of an earlier version gives none. */
  readonly warnings?: readonly UpstreamWarning[];
}

export interface AffinityStatus {
  /** Those served so far: by their key's preferred pod, by another, or with no key. */
  readonly requests: Readonly<Record<'preferred' | 'other' | 'unkeyed', number>>;
  /** A running mean of the time to the first byte of an answer's body. */
  readonly firstTokenMs: number | null;
}

/** A sign that the app's calls to an upstream are not being balanced. */
export interface UpstreamWarning {
  readonly code: 'unused' | 'http2-in-connect' | 'http2-in-tcp';
  readonly text: string;
  /** What to do about it. */
  readonly remedy: string;
}

export interface BackendStatus {
  readonly address: string;
  readonly pod: string | null;
  readonly zone: string | null;
  readonly weight: number;
  readonly state: 'unknown' | 'healthy' | 'unhealthy' | 'ejected' | 'draining' | 'down';
  /** Why it last changed state. */
  readonly reason: string | null;
  /** What keeps traffic from it now. */
  readonly why: string | null;
  /** Some of that is a fault, which its state need not show. */
  readonly troubled: boolean;
  /** An operator has taken it out. */
  readonly drained: boolean;
  readonly load: number | null;
  readonly loadAgeMs: number | null;
  /** Why a poll that it answered brought no number. */
  readonly loadProblem: string | null;
  /** Of the upstream's tries in about the last ten seconds, from 0 to 1. */
  readonly share: number | null;
  readonly inFlight: number;
  readonly requests: number;
  readonly failures: number;
  /** Of its requests, those that it handed back. */
  readonly declines: number;
  /** And those that got a copy elsewhere. */
  readonly hedges: number;
  /** In the last minute. */
  readonly recentFailures: number;
  readonly latencyMs: number | null;
}

export interface Change {
  /** An ISO time. */
  readonly at: string;
  /** Null for the readiness and the configuration. */
  readonly upstream: string | null;
  /** Set unless it is about an upstream or the readiness. */
  readonly subject?: 'configuration' | 'memory' | 'identity';
  readonly text: string;
  readonly tone: Tone;
}

export type Tone = 'good' | 'bad' | 'warn' | 'plain';

/** The body of `GET /api/upstreams/NAME/history`. */
export interface UpstreamHistory {
  readonly stepMs: number;
  readonly backends: Readonly<Record<string, BackendHistory>>;
}

export type BackendHistory = Readonly<Record<'load' | 'share' | 'latencyMs' | 'failures', Series>>;

/** A value for each step of the last minute, the oldest first. */
export type Series = readonly (number | null)[];
