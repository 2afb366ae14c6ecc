import { fieldValue, type Fields } from './fields.js';

export interface ResponseHead {
  readonly status: number;
  /** HTTP/2 has none. */
  readonly reason?: string | undefined;
  readonly fields: Fields;
  /** The head is the whole answer. gRPC tells this apart from an empty body. */
  readonly final?: boolean | undefined;
}

export function hasNoBody(method: string, status: number): boolean {
  return method === 'HEAD' || status === 204 || status === 304;
}

export function isEventStream({ fields }: ResponseHead): boolean {
  return /^text\/event-stream/i.test(fieldValue(fields, 'content-type') ?? '');
}
