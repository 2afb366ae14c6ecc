// The library. All that is exported here is promised; see docs/reference/library.md.
export type { Check, Verdict } from './checks/check.js';
export { Balancer, type Lease } from './library/balancer.js';
export { createCheck } from './library/check.js';
export { createDispatcher } from './library/dispatcher/index.js';
export { HealthMonitor, type Health, type HealthChange } from './library/health-monitor.js';
export type {
  BalancerOptions,
  CheckOptions,
  DispatcherOptions,
  UpstreamOptions,
  MonitorOptions,
} from './library/options.js';
