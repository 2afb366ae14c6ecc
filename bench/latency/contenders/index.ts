import type { Contender } from './contender.js';
import { envoyLeastRequest, envoyOrca } from './envoy.js';
import { haproxy } from './haproxy.js';
import type { ContenderName } from './names.js';
import { nginx } from './nginx.js';
import { paired, plimsoll } from './plimsoll.js';

export const CONTENDERS: Readonly<Record<ContenderName, Contender>> = {
  nginx,
  haproxy,
  'envoy-least-request': envoyLeastRequest,
  'envoy-orca': envoyOrca,
  'lowest-report': plimsoll('number', { policy: 'lowest-report' }),
  silent: plimsoll('none'),
  number: plimsoll('number'),
  paired,
  oracle: {
    reports: 'none',
    start: ({ fleet }) => Promise.resolve({ balancers: fleet.oracles, direct: fleet.backends }),
  },
};
