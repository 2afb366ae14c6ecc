import { fieldValue, type Fields } from '../../wire/http/fields.js';

/** W3C Trace Context, and Zipkin's B3 in its two spellings. */
const TRACE_HEADERS = [
  ['traceparent', /^(?!ff)[\da-f]{2}-([\da-f]{32})-[\da-f]{16}-[\da-f]{2}(?:-|$)/],
  ['b3', /^((?:[\da-f]{16}){1,2})-/],
  ['x-b3-traceid', /^((?:[\da-f]{16}){1,2})$/],
] as const;

/** The trace that a request is part of, if it names one properly. */
export function traceIdOf(fields: Fields): string | undefined {
  for (const [name, pattern] of TRACE_HEADERS) {
    const [, id] = pattern.exec(fieldValue(fields, name) ?? '') ?? [];
    if (id && /[^0]/.test(id)) return id;
  }
  return undefined;
}
