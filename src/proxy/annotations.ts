import type { Fields } from '../http/fields.js';
import type { ResponseHead } from '../http/message.js';
import type { Backend } from '../upstream/backend.js';
import type { IncomingRequest } from './caller.js';
import type { Refusal } from './refusal.js';

/** What one kind of hop reads from, or adds to, the messages that pass. Each gives what goes on. */
export interface Annotations {
  request?(fields: Fields): Fields;
  head?(head: ResponseHead, backend: Backend, request: IncomingRequest): Fields;
  trailers?(trailers: Fields, backend: Backend, request: IncomingRequest): Fields;
  refusal?(refusal: Refusal, request: IncomingRequest): Refusal;
}
