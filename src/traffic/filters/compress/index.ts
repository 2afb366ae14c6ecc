// Which answers are compressed, and what their headers then say (RFC 9110, 8.4, 8.8.3 and 12.5.3).
import type { SettingsOf } from '../../../config/schema/filters/index.js';
import type { IncomingRequest } from '../../../wire/http/caller.js';
import { fieldValue, filterFields, tokensOf, type Fields } from '../../../wire/http/fields.js';
import { isEventStream, wholeSizeOf, type ResponseHead } from '../../../wire/http/message.js';
import { Download } from '../../exchange/download.js';
import type { Filter, Setup } from '../filter.js';
import { HeadRelay } from '../relay.js';
import { CODINGS, Compressor, hasRoomFor, type Coding, type Plan } from './compressor.js';

/** These headers describe the uncompressed body. */
const OUTDATED = /^(accept-ranges|content-(length|md5)|etag|(.*-)?digest)$/;

export function create({ types, minSize }: SettingsOf<'compress'>, { count }: Setup): Filter {
  const isListed = typeTest(types);

  /** Whether some client would get it compressed. */
  const varies = (head: ResponseHead): boolean => {
    const header = (name: string): string | undefined => fieldValue(head.fields, name);
    return (
      isListed(header('content-type') ?? '') &&
      (wholeSizeOf(head.fields) ?? Infinity) >= Math.max(1, minSize) &&
      header('content-encoding') === undefined &&
      !forbidsTransform(head.fields) &&
      !isEventStream(head)
    );
  };

  return (next) => (client, context, done) => {
    const { request } = client;
    if (context.isGrpc) return next(client, context, done);
    const plain = (head: ResponseHead): Fields => {
      if (head.status === 304) return confirmed(head.fields, request);
      return varies(head) ? withVary(head.fields) : head.fields;
    };
    const accepted = codingsFor(request);
    if (accepted.length === 0) return next(new HeadRelay(client, plain), context, done);

    const plan = (head: ResponseHead): Plan => {
      if (!hasWholeBody(head, request) || !varies(head)) return { fields: plain(head) };
      const coding = accepted.find((each) => hasRoomFor(each, context.resources.memory));
      count(coding ?? 'no-room');
      return { coding, fields: coding ? encoded(head.fields, coding) : plain(head) };
    };
    const compressor = new Compressor(new Download(client, context), context, plan);
    next(compressor, context, (result) => compressor.close(done, result));
  };
}

/** The codings that the client accepts, the best first. */
function codingsFor({ version, fields }: IncomingRequest): Coding[] {
  // With no length, only a close ends an answer to HTTP/1.0.
  if (version === '1.0' || forbidsTransform(fields)) return [];
  const weights = new Map<string, number>();
  for (const item of tokensOf(fieldValue(fields, 'accept-encoding'))) {
    const [, name = '', weight = '1'] = /^([^\s;]*)(?:\s*;\s*q=(\S*))?/.exec(item) ?? [];
    weights.set(name, Number(weight));
  }
  const weightOf = (name: string): number => weights.get(name) ?? weights.get('*') ?? 0;
  const least = weights.get('identity') ?? 0;
  return CODINGS.filter((it) => weightOf(it) > 0 && weightOf(it) >= least).sort(
    (a, b) => weightOf(b) - weightOf(a),
  );
}

function hasWholeBody({ status, final }: ResponseHead, { method }: IncomingRequest): boolean {
  return ![204, 205, 206, 304, 416].includes(status) && (!final || method === 'HEAD');
}

function forbidsTransform(fields: Fields): boolean {
  return tokensOf(fieldValue(fields, 'cache-control')).includes('no-transform');
}

/**
 * The ETag is made weak: it still validates, but a client can never join a range of the
 * uncompressed body to this one.
 */
function encoded(fields: Fields, coding: Coding): Fields {
  return [...weakened(fields), 'Content-Encoding', coding];
}

/** A 304 must have the tag of the answer that it confirms. */
function confirmed(fields: Fields, request: IncomingRequest): Fields {
  const etag = fieldValue(fields, 'etag');
  const wasCompressed =
    etag !== undefined && fieldValue(request.fields, 'if-none-match')?.includes(`W/${etag}`);
  return wasCompressed ? weakened(fields) : fields;
}

function weakened(fields: Fields): Fields {
  const etag = fieldValue(fields, 'etag');
  const kept = filterFields(fields, (name) => !OUTDATED.test(name));
  if (etag !== undefined) kept.push('ETag', etag.startsWith('W/') ? etag : `W/${etag}`);
  return withVary(kept);
}

function withVary(fields: Fields): Fields {
  const names = tokensOf(fieldValue(fields, 'vary'));
  const isSaid = names.includes('accept-encoding') || names.includes('*');
  return isSaid ? fields : [...fields, 'Vary', 'Accept-Encoding'];
}

/** A star stands for any text. */
function typeTest(types: readonly string[]): (contentType: string) => boolean {
  const patterns = types.map((type) => type.replace(/[.+]/g, '\\$&').replaceAll('*', '[^/;]*'));
  const any = new RegExp(`^(${patterns.join('|')})[ \\t]*(;|$)`, 'i');
  return types.includes('*') ? () => true : (contentType) => any.test(contentType.slice(0, 256));
}
