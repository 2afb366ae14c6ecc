import type { Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Request } from '../../wire/http/transport.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Refusal } from '../../wire/http/refusal.js';

/** What one kind of hop reads from, or adds to, the messages that pass. Each gives what goes on. */
export interface Annotations {
  readonly request?: ((request: Request) => Request) | undefined;
  readonly head?:
    ((head: ResponseHead, backend: Backend, request: IncomingRequest) => Fields) | undefined;
  readonly trailers?: (trailers: Fields, backend: Backend, request: IncomingRequest) => Fields;
  readonly refusal?: (refusal: Refusal, request: IncomingRequest) => Refusal;
}

/** `head` works on what `earlier` has made of an answer. */
export function withHead(earlier: Annotations, head: Annotations['head']): Annotations {
  const first = earlier.head;
  if (!first || !head) return { ...earlier, head: first ?? head };
  return {
    ...earlier,
    head: (plain, backend, asked) =>
      head({ ...plain, fields: first(plain, backend, asked) }, backend, asked),
  };
}
