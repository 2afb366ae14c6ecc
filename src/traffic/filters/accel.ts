// The `X-Accel-` headers by which an app directs nginx. The cache reads `X-Accel-Expires` itself.
import type { Clock } from '../../support/clock.js';
import type { Caller, IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue, filterFields, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { mayTraverse } from '../../wire/http/readings.js';
import type { Refusal } from '../../wire/http/refusal.js';
import { escaped } from '../../wire/http/target.js';
import type { Handler } from '../exchange/context.js';
import { Download, type Pace } from '../exchange/download.js';
import { turnAway } from '../exchange/handler.js';
import { Pacer } from './bandwidth/pacer.js';
import { denial, type Filter, type Setup } from './filter.js';
import { HeadRelay, ReplacingRelay } from './relay.js';

const MAX_REDIRECTS = 10;

/** What the app says of the content that it points to. These replace the headers of the second answer. */
const KEPT_FIELDS = ['cache-control', 'content-disposition', 'content-type', 'expires'];
const REQUEST_BODY_FIELDS = /^(content-.*|expect|trailer)$/;

const NO_PATH = denial('accel', 500, 'X-Accel-Redirect is not a path');
const CLIMBS = denial('accel', 404, 'X-Accel-Redirect could be read as having a dot segment');
const LOOP = denial('accel', 500, `there were over ${MAX_REDIRECTS} internal redirects`);

export function create(_on: true, { reroute, clock, count }: Setup): Filter {
  return (next) => (client, context, done) => {
    if (context.isGrpc) return next(client, context, done);
    const rewind = context.checkpoint();
    const limit = new AccelRateLimit(clock);
    const download = new WatchedDownload(client, context, { pace: limit });
    const follow =
      (location: string, { fields }: ResponseHead): Handler =>
      (_client, _context, over) => {
        if (download.hasLeft) return turnAway(download, over);
        const target = escaped(location, /[^!-~]|#/g);
        const refusal = redirectRefusal(target, ++context.redirects);
        if (refusal) return turnAway(download, over, refusal);
        count('redirected');
        rewind();
        context.request = redirected(context.request, target);
        reroute(new HeadRelay(download, (head) => merged(head, fields)), context, over);
      };
    const relay = new AccelRelay(download, limit, follow);
    next(relay, context, (result) =>
      relay.conclude(context, (last) => download.close(done, last), result),
    );
  };
}

class AccelRelay extends ReplacingRelay {
  constructor(
    client: Caller,
    private readonly limit: AccelRateLimit,
    private readonly follow: (location: string, head: ResponseHead) => Handler,
  ) {
    super(client);
  }

  override respond(head: ResponseHead): void {
    this.limit.set(Number(fieldValue(head.fields, 'x-accel-limit-rate')));
    const location = fieldValue(head.fields, 'x-accel-redirect');
    if (location) return this.runInstead(this.follow(location, head));
    const fields = filterFields(head.fields, (name) => !name.startsWith('x-accel-'));
    super.respond({ ...head, fields });
  }
}

/**
 * Notes that the client has left. The app's response may outlast it, and the internal redirect must
 * then not begin.
 */
class WatchedDownload extends Download {
  hasLeft = false;

  override onLeave(refusal?: Refusal): void {
    this.hasLeft = refusal === undefined;
    super.onLeave(refusal);
  }
}

/** No limit, until the app asks for one. */
class AccelRateLimit implements Pace {
  #pacer: Pacer | undefined;

  constructor(private readonly clock: Clock) {}

  set(rate: number): void {
    if (rate >= 1 && rate < Infinity) this.#pacer = new Pacer({ rate, after: 0 }, this.clock);
  }

  take(bytes: number, onCredit: () => void): number {
    return this.#pacer?.take(bytes, onCredit) ?? bytes;
  }

  stop(): void {
    this.#pacer?.stop();
  }
}

function redirectRefusal(target: string, redirects: number): Refusal | undefined {
  if (!target.startsWith('/')) return NO_PATH;
  if (mayTraverse(target)) return CLIMBS;
  return redirects > MAX_REDIRECTS ? LOOP : undefined;
}

/** The app has had the body, so the internal redirect is a GET or a HEAD. */
function redirected(request: IncomingRequest, target: string): IncomingRequest {
  const method = request.method === 'HEAD' ? 'HEAD' : 'GET';
  const fields = filterFields(request.fields, (name) => !REQUEST_BODY_FIELDS.test(name));
  return { ...request, method, target, fields, body: undefined };
}

/**
 * Adds the app's headers (`first`) to the second response. An error is not the content that the app
 * has described, so it gets only the cookies.
 */
function merged({ status, fields }: ResponseHead, first: Fields): Fields {
  const isKept = (name: string): boolean =>
    status < 400 && KEPT_FIELDS.includes(name) && fieldValue(first, name) !== undefined;
  return [
    ...filterFields(fields, (name) => !isKept(name) && !name.startsWith('x-accel-')),
    ...filterFields(first, (name) => isKept(name) || name === 'set-cookie'),
  ];
}
