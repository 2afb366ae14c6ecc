import type { ServiceReference } from '../../config/schema/source.js';
import type { UpstreamConfig } from '../../config/schema/upstream.js';
import type { Discovery } from '../../fleet/discovery/discovery.js';
import type { Ejector } from '../../fleet/health/ejector.js';
import type { Destination } from '../../traffic/exchange/destination.js';
import type { LoadPoller } from '../../fleet/load/poller.js';
import type { ReportReader } from '../../fleet/load/reader.js';
import type { Upstream } from '../../fleet/table/upstream.js';

/** What an operator may see of one upstream and the parts that work for it. */
export interface FleetView {
  readonly name: string;
  readonly config: UpstreamConfig;
  readonly upstream: Upstream;
  readonly service?: ServiceReference | undefined;
  readonly discovery: Pick<Discovery, 'confirmedAtMs'>;
  readonly poller: Pick<LoadPoller, 'problemOf'> | undefined;
  readonly reader: Pick<ReportReader, 'ignored'> | undefined;
  readonly ejector: Pick<Ejector, 'capReached'> | undefined;
  readonly destination: Pick<Destination, 'connections' | 'http2Tunnels' | 'affinity'>;
  /** Why the set of backends may be missing or out of date. */
  readonly problem: string | undefined;
}
