// undici tells of each request on diagnostics channels. Tracing and monitoring libraries listen there.
import { channel } from 'node:diagnostics_channel';
import { fieldValue } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { bytesOf, textOf, type CallListener } from './listener.js';

const CHANNELS = {
  create: channel('undici:request:create'),
  bodyChunkSent: channel('undici:request:bodyChunkSent'),
  bodySent: channel('undici:request:bodySent'),
  headers: channel('undici:request:headers'),
  bodyChunkReceived: channel('undici:request:bodyChunkReceived'),
  trailers: channel('undici:request:trailers'),
  error: channel('undici:request:error'),
};

const ALL = Object.values(CHANNELS);

interface RequestInfo {
  readonly origin: string;
  readonly method: string;
  readonly path: string;
  /** The request's live header list, so that a header that a subscriber adds is sent. */
  readonly headers: string[];
  readonly addHeader: (name: string, value: unknown) => void;
}

/** Announces a request, and gives the listener that publishes what becomes of it. */
export function published(listener: CallListener, info: RequestInfo): CallListener {
  if (!ALL.some(({ hasSubscribers }) => hasSubscribers)) return listener;
  const request = {
    ...info,
    contentType: fieldValue(info.headers, 'content-type') ?? null,
    completed: false,
    aborted: false,
    addHeader(name: string, value: unknown): unknown {
      info.addHeader(name, value);
      return request;
    },
  };
  const onHead = (head: ResponseHead): void => {
    const response = {
      statusCode: head.status,
      statusText: textOf(head),
      headers: bytesOf(head.fields),
    };
    CHANNELS.headers.publish({ request, response });
  };
  const onEnd = (trailers: Buffer[]): void => {
    request.completed = true;
    CHANNELS.trailers.publish({ request, trailers });
  };

  CHANNELS.create.publish({ request });
  return {
    onStart: (controls) => listener.onStart(controls),
    onChunkSent(chunk) {
      CHANNELS.bodyChunkSent.publish({ request, chunk });
      listener.onChunkSent?.(chunk);
    },
    onSent() {
      CHANNELS.bodySent.publish({ request });
      listener.onSent?.();
    },
    onHead(head) {
      onHead(head);
      return listener.onHead(head);
    },
    onData(chunk) {
      CHANNELS.bodyChunkReceived.publish({ request, chunk });
      return listener.onData(chunk);
    },
    onEnd(trailers) {
      onEnd(bytesOf(trailers));
      listener.onEnd(trailers);
    },
    onUpgrade(head, socket) {
      onHead(head);
      listener.onUpgrade(head, socket);
      onEnd([]);
    },
    onError(error) {
      request.aborted = true;
      CHANNELS.error.publish({ request, error });
      listener.onError(error);
    },
  };
}
