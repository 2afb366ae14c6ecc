import { at } from '../../support/lists.js';
import { nginxArguments, nginxBalancer } from '../../support/nginx.js';
import { freePorts } from '../../support/ports.js';
import { BALANCERS } from '../scenarios.js';
import type { Contender } from './contender.js';

export const nginx: Contender = {
  needs: 'nginx',
  reports: 'none',
  async start({ stage, fleet, orders }) {
    const balancers = await freePorts(BALANCERS);
    const blocks = orders(fleet.backends).map((ports, i) => nginxBalancer(at(balancers, i), ports));
    await stage.start('nginx', nginxArguments(stage, blocks)).listening(balancers);
    return { balancers, direct: fleet.backends };
  },
};
