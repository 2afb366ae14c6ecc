import type { LoadConfig } from '../../config/schema/upstream.js';
import { atPort, type Address } from '../../wire/net/address.js';
import type { Dialer } from '../../wire/net/dialer.js';
import type { Failure } from '../../wire/net/failure.js';
import { withDeadline, type Clock } from '../../support/clock.js';
import { ask } from '../../wire/client/ask.js';
import { transportTo } from '../../wire/client/backend-transport.js';
import { linkOf, type Protocol } from '../../wire/http/transport.js';
import { readPollAnswer, type PollResult } from './answer.js';
import { EitherVersion } from './either-version.js';
import { ASK_FIELD } from './orca.js';
import type { ReportReader } from './reader.js';

/** A longer body is not a number. */
const MAX_BODY_BYTES = 1024;

/** Where one backend's load comes from. `poll` never rejects, and ends within its time-out. */
export interface LoadSource {
  /**
   * `undefined` after a local failure, such as no free descriptor, which says nothing of the
   * backend.
   */
  poll(): Promise<PollResult | undefined>;
  /** No poll will come for long, so its connection is not worth keeping. */
  rest?(): void;
  close(): void;
}

/** Polls on a connection of its own, so that a poll never waits behind a request. */
export function httpLoadSource(
  backend: Address,
  { path, port, timeout }: LoadConfig,
  { protocol, dialer }: { readonly protocol: Protocol | undefined; readonly dialer: Dialer },
  reader: ReportReader,
  clock: Clock,
): LoadSource {
  const address = atPort(backend, port);
  const transport = transportTo(address, protocol ?? 'http1', linkOf(dialer));
  const either = protocol ? undefined : new EitherVersion(address, linkOf(dialer), transport);
  const request = {
    method: 'GET',
    target: path,
    fields: ['User-Agent', 'plimsoll', ASK_FIELD, 'text'],
  };
  const pollOnce = async (): Promise<PollResult | undefined> => {
    try {
      const answer = await withDeadline(
        clock,
        timeout,
        (signal) =>
          either?.ask(request, MAX_BODY_BYTES, signal) ??
          ask(transport, request, MAX_BODY_BYTES, signal),
      );
      if (!answer) return { kind: 'unknown', reason: 'it answers only gRPC calls' };
      return readPollAnswer(answer, reader, Date.now());
    } catch (error) {
      const { type, message: reason, isLocal } = error as Failure;
      if (isLocal) return undefined;
      const refused = type === 'connection_refused';
      // Nothing listening on a separate port says nothing about the traffic port.
      if (refused && address.port !== backend.port) return { kind: 'unknown', reason };
      return { kind: 'unanswered', reason, refused };
    }
  };

  let cold = true;
  return {
    async poll() {
      const result = await pollOnce();
      if (!result) return undefined;
      // The first poll also pays for cold code on both sides, so its time-out proves little.
      const again = cold && result.kind === 'unanswered' && !result.refused;
      cold = false;
      return again ? pollOnce() : result;
    },
    rest() {
      transport.closeIdle();
      either?.closeIdle();
    },
    close() {
      cold = false;
      transport.close();
      either?.close();
    },
  };
}
