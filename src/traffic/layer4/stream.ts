// What TCP connections and UDP sessions have in common.
import type { Destination } from '../exchange/destination.js';
import type { Result } from '../exchange/context.js';
import type { Memory } from '../../support/memory.js';
import type { Upstream } from '../../fleet/table/upstream.js';

export interface StreamTarget {
  readonly upstream: Pick<Upstream, 'shouldLeave'>;
  readonly destination: Destination;
}

/** How a connection or a session ended. */
export interface StreamRecord extends Omit<Result, 'status'> {
  readonly protocol: 'tcp' | 'udp';
  readonly client: string;
  /** Set on a port with `mtls`. */
  readonly caller?: string | undefined;
  readonly access?: 'refused' | 'would-refuse' | undefined;
  readonly upstream: string;
  readonly durationMs: number;
  /** From the client. */
  readonly receivedBytes: number;
  readonly sentBytes: number;
}

export interface StreamContext {
  readonly memory: Memory;
  /** Asked for each new client, since a reload may change it. */
  readonly target: () => StreamTarget;
  readonly onRecord: (record: StreamRecord) => void;
}

/** The status to record for a try that worked, since a lease takes HTTP statuses. */
export const CONNECTED = 200;
