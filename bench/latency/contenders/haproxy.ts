import { haproxyArguments } from '../../support/haproxy.js';
import { freePorts } from '../../support/ports.js';
import { BALANCERS } from '../scenarios.js';
import type { Contender } from './contender.js';

export const haproxy: Contender = {
  needs: 'haproxy',
  reports: 'none',
  async start({ stage, fleet, orders }) {
    const balancers = await freePorts(BALANCERS);
    const command = haproxyArguments(stage, balancers, orders(fleet.backends));
    await stage.start('haproxy', command).listening(balancers);
    return { balancers, direct: fleet.backends };
  },
};
