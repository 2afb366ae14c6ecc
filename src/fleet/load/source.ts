import type { LoadConfig } from '../../config/schema/upstream.js';
import { atPort, type Address } from '../../wire/net/address.js';
import type { Dialer } from '../../wire/net/dialer.js';
import type { Failure } from '../../wire/net/failure.js';
import { withDeadline, type Clock } from '../../support/clock.js';
import { ask, type Answer } from '../../wire/client/ask.js';
import { transportTo } from '../../wire/client/backend-transport.js';
import { linkOf, type Protocol, type Transport } from '../../wire/http/transport.js';
import { readPollAnswer, type PollResult } from './answer.js';
import { ASK_FIELD } from './orca.js';
import type { ReportReader } from './reader.js';

/** A longer body is not a number. */
const MAX_BODY_BYTES = 1024;

/** Where one backend's load comes from. `poll` never rejects, and ends within its time-out. */
export interface LoadSource {
  /** Nothing if this process lacked the means to ask, which says nothing of the backend. */
  poll(): Promise<PollResult | undefined>;
  /** No poll will come for long, so its connection is not worth keeping. */
  rest?(): void;
  close(): void;
}

/**
 * Polls on a connection of its own, so that a poll never waits behind a request. With no `protocol`,
 * it polls in HTTP/1.1, or in HTTP/2 while the backend speaks only that, as a gRPC server does.
 */
export function httpLoadSource(
  backend: Address,
  { path, port, timeout }: LoadConfig,
  { protocol, dialer }: { readonly protocol: Protocol | undefined; readonly dialer: Dialer },
  reader: ReportReader,
  clock: Clock,
): LoadSource {
  const address = atPort(backend, port);
  const transport = transportTo(address, protocol ?? 'http1', linkOf(dialer));
  let http2: Transport | undefined;
  let speaksOnlyHttp2 = false;
  const request = {
    method: 'GET',
    target: path,
    fields: ['User-Agent', 'plimsoll', ASK_FIELD, 'text'],
  };
  const askEither = async (signal: AbortSignal): Promise<Answer> => {
    const askOver = (way: Transport): Promise<Answer> => ask(way, request, MAX_BODY_BYTES, signal);
    let first: Failure | undefined;
    if (!speaksOnlyHttp2) {
      try {
        return await askOver(transport);
      } catch (error) {
        first = error as Failure;
        if (protocol || transport.closed || !mayWantHttp2(first, dialer)) throw first;
      }
    }
    try {
      const answer = await askOver((http2 ??= transportTo(address, 'http2', linkOf(dialer))));
      speaksOnlyHttp2 = true;
      return answer;
    } catch (error) {
      const failure = error as Failure;
      // An inbound entry whose app is down breaks off a poll in both versions, and must stay unanswered.
      speaksOnlyHttp2 = failure.resetCode !== undefined && first?.type !== 'connection_terminated';
      throw speaksOnlyHttp2 ? failure : (first ?? failure);
    }
  };
  const pollOnce = async (): Promise<PollResult | undefined> => {
    try {
      const answer = await withDeadline(clock, timeout, askEither);
      return readPollAnswer(answer, reader, Date.now());
    } catch (error) {
      const { type, message: reason, isLocal } = error as Failure;
      if (isLocal) return undefined;
      // Some gRPC servers reset any stream that is no call. They are there, but have no report.
      if (speaksOnlyHttp2) return { kind: 'unknown', reason };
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
      http2?.closeIdle();
    },
    close() {
      cold = false;
      transport.close();
      http2?.close();
    },
  };
}

/** An HTTP/2 server answers HTTP/1.1 with its settings. Under TLS, it refuses the handshake or hangs up. */
function mayWantHttp2({ type }: Failure, { secure }: Dialer): boolean {
  if (type === 'http_protocol_error' || type === 'tls_protocol_error') return true;
  return secure && type === 'connection_terminated';
}
