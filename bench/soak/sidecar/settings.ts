import type { Random } from '../../../src/support/clock.js';
import { HOST } from '../../support/ports.js';
import { pick } from '../../support/random.js';

export const SERVICE = 'orders';
/** Both `timeouts.headers` and `timeouts.idle`: some freezes are longer, and some shorter. */
export const TIMEOUT_MS = 2000;
/** The first, and the default `retry.attempts`. */
export const TRIES = 3;
/** Answers say in this field which configuration is in force. */
export const EDITION_FIELD = 'x-edition';

const POLICIES = ['least-load', 'lowest-report', 'least-requests', 'round-robin'];

export interface Ports {
  readonly proxy: number;
  readonly admin: number;
}

/** What an edition may change of an upstream: a reload then replaces its policy, polls, checks and connections. */
export interface Variation {
  readonly policy: string;
  readonly load: false | object;
  readonly check: object | undefined;
  readonly connect: string;
}

const CHECK = { type: 'http', path: '/healthz', interval: '1s' };
const STEADY: Variation = { policy: 'least-load', load: {}, check: CHECK, connect: '1s' };
export const PLAIN: Variation = { ...STEADY, load: false, check: undefined };

export function newVariation(random: Random): Variation {
  return {
    policy: pick(POLICIES, random),
    load: pick([false, {}, { interval: '500ms' }], random),
    check: pick([undefined, CHECK], random),
    connect: pick(['1s', '1500ms'], random),
  };
}

/** Half the traffic goes to upstreams that never change, so that no reload sweeps their leaks away. */
export function settingsOf(edition: number, variation: Variation, ports: Ports): object {
  const routes = [
    { match: { prefix: '/shop.Orders' }, split: { grpc: 1, 'varied-grpc': 1 } },
    {
      split: { http: 1, 'varied-http': 1 },
      responseHeaders: { set: { [EDITION_FIELD]: String(edition) } },
    },
  ];
  return {
    listeners: [{ listen: `${HOST}:${ports.proxy}`, routes }],
    upstreams: {
      http: upstream('http', STEADY),
      grpc: upstream('grpc', STEADY),
      'varied-http': upstream('http', variation),
      'varied-grpc': upstream('grpc', variation),
      [`passing-${edition}`]: upstream('http', variation),
    },
    probes: { listen: `${HOST}:0` },
    admin: { listen: `${HOST}:${ports.admin}` },
  };
}

function upstream(port: 'http' | 'grpc', { connect, ...variation }: Variation): object {
  return {
    service: `${SERVICE}:${port}`,
    protocol: port === 'grpc' ? 'http2' : 'http1',
    passive: { failTimeout: '2s', maxBackOff: '4s' },
    // So that a spent budget is never the reason for a failure.
    retry: { minPerSecond: 100 },
    timeouts: { connect, headers: `${TIMEOUT_MS}ms`, idle: `${TIMEOUT_MS}ms` },
    ...variation,
  };
}
