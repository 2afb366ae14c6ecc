import { NO_FIELDS, type Fields } from '../http/fields.js';
import type { ResponseHead } from '../http/message.js';
import { Failure } from '../net/failure.js';
import type { Body, Call, Receiver, Request, Transport } from '../http/transport.js';

export interface Answer extends ResponseHead {
  /** The start of the body. */
  readonly body: Buffer;
  /** Whether more came than was kept. */
  readonly truncated: boolean;
  readonly trailers: Fields;
}

export function fixedBody(bytes: Buffer): Body {
  return {
    length: bytes.length,
    pipe(sink) {
      sink.write(bytes);
      sink.end(NO_FIELDS);
    },
    resume: () => undefined,
  };
}

/**
 * Sends a poll or a check and reads the whole response, keeping `keepBytes` of the body. Rejects with a
 * `Failure` if the response is incomplete when the signal aborts. A keep-alive connection that turns
 * out to be closed says nothing about the server, so the request is then retried once.
 */
export async function ask(
  transport: Transport,
  request: Request,
  keepBytes: number,
  signal: AbortSignal,
  onStatus?: (status: number) => void,
): Promise<Answer> {
  try {
    return await askOnce(transport, request, keepBytes, signal, onStatus);
  } catch (error) {
    const { reach } = error as Failure;
    if (transport.closed || (reach !== 'stale' && reach !== 'unprocessed')) throw error;
    transport.closeIdle();
    return askOnce(transport, request, keepBytes, signal, onStatus);
  }
}

function askOnce(
  transport: Transport,
  request: Request,
  keepBytes: number,
  signal: AbortSignal,
  onStatus?: (status: number) => void,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    let head: ResponseHead | undefined;
    const chunks: Buffer[] = [];
    let size = 0;

    const finish = (): void => {
      signal.removeEventListener('abort', expire);
      call.cancel();
    };
    const fail = (failure: Failure): void => {
      finish();
      reject(failure);
    };
    const expire = (): void =>
      fail(
        head
          ? new Failure('connection_read_timeout', 'sent', `the body of a ${head.status} stalled`)
          : new Failure('http_response_timeout', 'sent', 'no answer'),
      );
    const ignore = (): void => undefined;
    const receiver: Receiver = {
      onSent: ignore,
      onInterim: ignore,
      onTunnel: ignore,
      onUploadRefused: ignore,
      onFailure: fail,
      onHead(received) {
        head = received;
        onStatus?.(head.status);
      },
      onData(chunk) {
        if (size < keepBytes) chunks.push(chunk);
        size += chunk.length;
        return true;
      },
      onEnd(trailers) {
        finish();
        const body = Buffer.concat(chunks, Math.min(size, keepBytes));
        if (head) resolve({ ...head, body, truncated: size > keepBytes, trailers });
      },
    };

    const call: Call = transport.send(request, receiver);
    if (signal.aborted) expire();
    else signal.addEventListener('abort', expire);
  });
}
