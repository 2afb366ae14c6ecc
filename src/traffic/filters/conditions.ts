// What a conditional or a range request gets of a body that is at hand (RFC 9110, 13 and 14).
import parseRanges from 'range-parser';
import { fieldValue, filterFields, withoutField, type Fields } from '../../wire/http/fields.js';
import { parseHttpDate } from '../../wire/http/date.js';
import type { IncomingRequest } from '../../wire/http/caller.js';

export interface Part {
  readonly status: number;
  readonly fields: Fields;
  /** The bytes to send: from `start` up to, but not including, `end`. */
  readonly start: number;
  readonly end: number;
}

/** `fields` are the headers of the full response, with a `Content-Length` of `size`. */
export function partFor(request: IncomingRequest, fields: Fields, size: number): Part {
  const asked = (name: string): string | undefined => fieldValue(request.fields, name);
  const bare = (status: number, ...more: string[]): Part => {
    // An error loses Cache-Control and Expires, or a downstream cache could give one client's error
    // to the others.
    const rest = filterFields(
      fields,
      (name) =>
        !/^content-(?!location|security-policy)/.test(name) &&
        (status < 400 || (name !== 'cache-control' && name !== 'expires')),
    );
    return { status, fields: [...rest, ...more], start: 0, end: 0 };
  };

  if (!meetsPreconditions(asked('if-match'), asked('if-unmodified-since'), fields))
    return bare(412, 'Content-Length', '0');
  if (isUnchanged(asked('if-none-match'), asked('if-modified-since'), fields)) return bare(304);

  const whole = { status: 200, fields, start: 0, end: size };
  const range = asked('range');
  if (!range?.startsWith('bytes=') || request.method !== 'GET' || size === 0) return whole;
  if (!isSameVersion(asked('if-range'), fields)) return whole;
  // The parser would refuse a suffix that is longer than the body, which asks for all of it.
  const fitted = range.replace(/(?<=[=,]\s*-)\d+/g, (n) => String(Math.min(Number(n), size)));
  const ranges = parseRanges(size, fitted, { combine: true });
  if (ranges === -1) return bare(416, 'Content-Range', `bytes */${size}`, 'Content-Length', '0');
  const [only] = ranges === -2 || ranges.length > 1 ? [] : ranges;
  if (!only) return whole;
  const { start, end: last } = only;
  const own = ['Content-Range', `bytes ${start}-${last}/${size}`];
  own.push('Content-Length', String(last + 1 - start));
  return {
    status: 206,
    fields: [...withoutField(fields, 'content-length'), ...own],
    start,
    end: last + 1,
  };
}

function meetsPreconditions(
  ifMatch: string | undefined,
  since: string | undefined,
  fields: Fields,
): boolean {
  if (ifMatch === undefined)
    return since === undefined || !(modifiedAt(fields) > parseHttpDate(since));
  const etag = fieldValue(fields, 'etag') ?? 'W/';
  return ifMatch === '*' || (!etag.startsWith('W/') && tagsIn(ifMatch).includes(etag));
}

function isUnchanged(tags: string | undefined, since: string | undefined, fields: Fields): boolean {
  if (tags === undefined) return since !== undefined && modifiedAt(fields) <= parseHttpDate(since);
  const weak = (tag: string | undefined): string | undefined => tag?.replace(/^W\//, '');
  return (
    tags === '*' ||
    tagsIn(tags)
      .map(weak)
      .includes(weak(fieldValue(fields, 'etag')))
  );
}

function isSameVersion(ifRange: string | undefined, fields: Fields): boolean {
  if (ifRange === undefined) return true;
  return ifRange === fieldValue(fields, ifRange.startsWith('"') ? 'etag' : 'last-modified');
}

function tagsIn(list: string): string[] {
  return list.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? [];
}

function modifiedAt(fields: Fields): number {
  return parseHttpDate(fieldValue(fields, 'last-modified') ?? fieldValue(fields, 'date'));
}
