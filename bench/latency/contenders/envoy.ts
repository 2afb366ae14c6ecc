import type { Reports } from '../fleet.js';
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

/** One copy, to another host, after about the 99th percentile of a sound fleet. Retries may be many at once. */
export const envoyHedging = envoy('none', LEAST_REQUEST, {
  route: {
    hedge_policy: { hedge_on_per_try_timeout: true },
    retry_policy: {
      retry_on: '5xx',
      num_retries: 1,
      per_try_timeout: '0.12s',
      retry_back_off: { base_interval: '0.001s' },
      retry_host_predicate: [
        {
          ...extension('retry.host.previous_hosts', 'PreviousHostsPredicate'),
          name: 'envoy.retry_host_predicates.previous_hosts',
        },
      ],
      host_selection_retry_max_attempts: 5,
    },
  },
  cluster: { circuit_breakers: { thresholds: [{ max_retries: 100 }] } },
});

function envoy(reports: Reports, policy: object, more = {}): Contender {
  return {
    needs: 'envoy',
    reports,
    async start({ stage, fleet, orders, grpc }) {
      const balancers = await freePorts(BALANCERS);
      const command = envoyArguments(stage, balancers, orders(fleet.backends), policy, grpc, more);
      await stage.start('envoy', command).listening(balancers);
      return { balancers, direct: fleet.backends };
    },
  };
}
