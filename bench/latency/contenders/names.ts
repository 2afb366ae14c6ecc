/** A `peer` sends each request once. A `hedger` may send it twice, so no ratio is taken to it. */
export type Role = 'peer' | 'hedger' | 'plimsoll' | 'reference';

/** In the order of the table and the chart. */
export const NAMES = {
  nginx: { label: 'nginx least_conn', role: 'peer' },
  'nginx-least-time': { label: 'nginx least_time', role: 'peer' },
  traefik: { label: 'Traefik leasttime', role: 'peer' },
  haproxy: { label: 'HAProxy leastconn', role: 'peer' },
  'haproxy-maxconn': { label: 'HAProxy maxconn', role: 'peer' },
  'envoy-least-request': { label: 'Envoy least-request', role: 'peer' },
  'envoy-orca': { label: 'Envoy ORCA-weighted', role: 'peer' },
  'envoy-hedging': { label: 'Envoy hedging', role: 'hedger' },
  'lowest-report': { label: 'Lowest report wins', role: 'reference' },
  silent: { label: 'Plimsoll, no reports', role: 'plimsoll' },
  number: { label: 'Plimsoll, number', role: 'plimsoll' },
  paired: { label: 'Plimsoll, paired', role: 'plimsoll' },
  guarded: { label: 'Plimsoll, guarded', role: 'plimsoll' },
  oracle: { label: 'Oracle', role: 'reference' },
} as const satisfies Record<string, { label: string; role: Role }>;

export type ContenderName = keyof typeof NAMES;

export const CONTENDER_NAMES = Object.keys(NAMES) as readonly ContenderName[];

export const PEERS = CONTENDER_NAMES.filter((name) => NAMES[name].role === 'peer');
