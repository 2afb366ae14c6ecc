import { at } from '../../support/lists.js';
import { nginxArguments, nginxBalancer, type NginxBuild } from '../../support/nginx.js';
import { freePorts } from '../../support/ports.js';
import { BALANCERS } from '../scenarios.js';
import type { Contender } from './contender.js';

export const nginx = nginxWith('nginx', 'least_conn');

/** With `inflight`, requests that are still unanswered count towards a backend's time. */
export const nginxLeastTime = nginxWith('nginx-mainline', 'least_time header inflight');

function nginxWith(build: NginxBuild, method: string): Contender {
  return {
    needs: build,
    reports: 'none',
    async start({ stage, fleet, orders, grpc }) {
      const balancers = await freePorts(BALANCERS);
      const blocks = orders(fleet.backends).map((ports, index) =>
        nginxBalancer(at(balancers, index), ports, method, grpc),
      );
      await stage.start(build, nginxArguments(stage, blocks, 'nginx', build)).listening(balancers);
      return { balancers, direct: fleet.backends };
    },
  };
}
