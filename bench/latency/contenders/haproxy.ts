import { haproxyArguments } from '../../support/haproxy.js';
import { freePorts } from '../../support/ports.js';
import { BALANCERS } from '../scenarios.js';
import type { Contender } from './contender.js';

export const haproxy = haproxyWith('');

/** Eight balancers share two workers, so the lowest limit is the best. The wait leaves time for the work. */
export const haproxyMaxconn = haproxyWith('  default-server maxconn 1\n  timeout queue 600ms\n');

function haproxyWith(defaults: string): Contender {
  return {
    needs: 'haproxy',
    reports: 'none',
    async start({ stage, fleet, orders, grpc }) {
      const balancers = await freePorts(BALANCERS);
      const command = haproxyArguments(stage, balancers, orders(fleet.backends), grpc, defaults);
      await stage.start('haproxy', command).listening(balancers);
      return { balancers, direct: fleet.backends };
    },
  };
}
