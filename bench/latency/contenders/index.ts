import { WORKERS } from '../scenarios.js';
import type { Contender } from './contender.js';
import { envoyHedging, envoyLeastRequest, envoyOrca } from './envoy.js';
import { haproxy, haproxyMaxconn } from './haproxy.js';
import type { ContenderName } from './names.js';
import { nginx, nginxLeastTime } from './nginx.js';
import { paired, plimsoll } from './plimsoll.js';
import { traefik } from './traefik.js';

export const CONTENDERS: Readonly<Record<ContenderName, Contender>> = {
  nginx,
  'nginx-least-time': nginxLeastTime,
  traefik,
  haproxy,
  'haproxy-maxconn': haproxyMaxconn,
  'envoy-least-request': envoyLeastRequest,
  'envoy-orca': envoyOrca,
  'envoy-hedging': envoyHedging,
  'lowest-report': plimsoll('number', { policy: 'lowest-report' }),
  silent: plimsoll('none'),
  number: plimsoll('number'),
  paired: paired(),
  guarded: paired({ hedge: true }, { maxInFlight: WORKERS }),
  oracle: {
    reports: 'none',
    start: ({ fleet }) => Promise.resolve({ balancers: fleet.oracles, direct: fleet.backends }),
  },
};
