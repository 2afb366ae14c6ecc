// What it means when a backend says nothing for too long.
import type { TimeoutsConfig } from '../../config/schema/upstream.js';
import { Failure, type FailureType } from '../../wire/net/failure.js';
import { formatDuration } from '../../support/clock.js';

/** What is awaited. A gRPC stream may send no head until it has a message. */
export type Awaited = 'upload' | 'head' | 'gRPC head' | 'body';

const MEANINGS: Readonly<Record<Awaited, readonly [FailureType, string]>> = {
  upload: ['connection_write_timeout', 'the upload was not taken for'],
  head: ['http_response_timeout', 'no answer within'],
  'gRPC head': ['http_response_timeout', 'no answer within'],
  body: ['connection_read_timeout', 'the answer stalled for'],
};

export function limitOf(awaited: Awaited, { headers, grpcHeaders, idle }: TimeoutsConfig): number {
  if (awaited === 'head') return headers;
  return awaited === 'gRPC head' ? (grpcHeaders ?? idle) : idle;
}

export function silenceOf(awaited: Awaited, timeouts: TimeoutsConfig): Failure {
  const [type, what] = MEANINGS[awaited];
  return new Failure(type, 'sent', `${what} ${formatDuration(limitOf(awaited, timeouts))}`);
}

/** A stream with nothing to say is no fault of its backend, unless the user has set a limit for it. */
export function isQuietStream(awaited: Awaited, { grpcHeaders }: TimeoutsConfig): boolean {
  return awaited === 'gRPC head' && grpcHeaders === undefined;
}
