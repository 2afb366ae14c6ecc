// The options of the library, in the words of the configuration file. See docs/reference/settings.md.

/** A time with its unit: `250ms`, `2s`, `1m`. */
export type Duration = `${number}${'ms' | 's' | 'm' | 'h'}`;

/** Text that must appear, or a regular expression in RE2 syntax. */
export type Match = string | { readonly regex: string };

/** `200`, `'200-399'` or `'5xx'`. */
export type Statuses = number | string | readonly (number | string)[];

export interface TlsOptions {
  /** Names of PEM files. */
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly serverName?: string;
  readonly verify?: boolean;
}

interface Server {
  /** `host:port`. */
  readonly address: string;
  readonly tls?: boolean | TlsOptions;
}

/** A server by its address, or by a URL. */
type Located = Server | (Partial<Server> & { readonly url: string });

interface Login {
  readonly user?: string;
  readonly password?: string;
}

interface Http {
  readonly type?: 'http';
  readonly path?: string;
  readonly protocol?: 'http1' | 'http2';
  readonly method?: string;
  readonly host?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly keepAlive?: boolean;
  readonly expect?: {
    readonly status?: Statuses;
    readonly headers?: Readonly<Record<string, Match>>;
    readonly body?: Match;
    readonly bodyNot?: Match;
  };
}

interface Sql extends Login {
  readonly type: 'postgres' | 'mysql';
  readonly database?: string;
  readonly query?: string;
  readonly expect?: Match;
}

export type CheckOptions =
  | (Located & (Http | Sql | (Login & { readonly type: 'redis' })))
  | (Server & { readonly type: 'tcp'; readonly send?: string; readonly expect?: Match })
  | (Pick<Server, 'address'> & {
      readonly type: 'udp';
      readonly send?: string;
      readonly sendHex?: string;
      readonly expect?: Match;
    })
  | (Server & { readonly type: 'tls'; readonly minValidDays?: number })
  | (Server & { readonly type: 'grpc'; readonly service?: string })
  | { readonly type: 'dns'; readonly host: string; readonly server?: string };

export interface MonitorOptions {
  readonly interval?: Duration;
  readonly timeout?: Duration;
  readonly rise?: number;
  readonly fall?: number;
}

/** `host:port`, alone or with its settings. */
export type ServerOptions =
  | string
  | {
      readonly address: string;
      readonly name?: string;
      readonly weight?: number;
      readonly maxInFlight?: number;
      readonly backup?: boolean;
      readonly drain?: boolean;
      readonly down?: boolean;
    };

export interface BalancerOptions {
  readonly servers?: readonly ServerOptions[];
  readonly policy?:
    | 'least-load'
    | 'lowest-report'
    | 'least-requests'
    | 'round-robin'
    | 'random'
    | 'hash'
    | 'consistent-hash';
  readonly hashLoadBound?: number;
  readonly slowStart?: Duration;
  readonly strict?: boolean;
  readonly passive?:
    | boolean
    | {
        readonly maxFails?: number;
        readonly failTimeout?: Duration;
        readonly statuses?: Statuses;
        readonly outliers?: boolean;
        readonly maxEjected?: `${number}%`;
        readonly maxBackOff?: Duration;
      };
}

type Section = Readonly<Record<string, unknown>>;

/** One of `service`, `servers` and `dns` is needed. */
export interface UpstreamOptions extends BalancerOptions {
  /** `name[.namespace][:port]`. */
  readonly service?: string;
  readonly dns?: string;
  readonly fallback?: string;
  readonly protocol?: 'http1' | 'http2';
  readonly tls?: boolean | TlsOptions;
  readonly mtls?: boolean | { readonly peers?: string | readonly string[] };
  readonly proxyProtocol?: 'v1' | 'v2';
  readonly hashKey?: string | readonly string[];
  /** `prompt`, or any `hashKey`. */
  readonly affinity?: string | readonly string[];
  readonly sticky?: boolean | Section;
  readonly prefer?: 'zone' | 'node';
  readonly maxInFlight?: number;
  readonly queue?: { readonly size?: number; readonly timeout?: Duration };
  readonly declines?: number;
  readonly hedge?: boolean | { readonly budget?: `${number}%` };
  readonly load?: boolean | Section;
  readonly check?: Section;
  readonly retry?: {
    readonly attempts?: number;
    readonly statuses?: Statuses;
    readonly onTimeout?: boolean;
    readonly maxBody?: string;
    readonly budget?: `${number}%`;
    readonly minPerSecond?: number;
  };
  readonly timeouts?: Readonly<
    Partial<Record<'connect' | 'headers' | 'idle' | 'keepAlive', Duration>>
  >;
}

export interface DispatcherOptions {
  readonly upstreams: Readonly<Record<string, UpstreamOptions>>;
  /** Names of the PEM files of an X.509 SVID and its trust bundle, for `mtls`. */
  readonly identity?: { readonly cert: string; readonly key: string; readonly ca: string };
  readonly kubernetes?: Section;
  readonly resolver?: Section;
}
