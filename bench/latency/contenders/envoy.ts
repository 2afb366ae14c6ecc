import type { Reports } from '../backends/backend.js';
import { envoyArguments, extension, LEAST_REQUEST } from '../../support/envoy.js';
import { freePorts } from '../../support/ports.js';
import { BALANCERS } from '../scenarios.js';
import type { Contender } from './contender.js';

export const envoyLeastRequest = envoy('none', LEAST_REQUEST);

/** A report counts at once, and weights follow as often as Envoy allows. */
export const envoyOrca = envoy(
  'orca',
  extension(
    'load_balancing_policies.client_side_weighted_round_robin',
    'ClientSideWeightedRoundRobin',
    { blackout_period: '0s', weight_update_period: '0.1s' },
  ),
);

function envoy(reports: Reports, policy: object): Contender {
  return {
    needs: 'envoy',
    reports,
    async start({ stage, fleet, orders }) {
      const balancers = await freePorts(BALANCERS);
      const command = envoyArguments(stage, balancers, orders(fleet.backends), policy);
      await stage.start('envoy', command).listening(balancers);
      return { balancers, direct: fleet.backends };
    },
  };
}
