// A shared cache, by RFC 9111.
import { randomUUID } from 'node:crypto';
import type { SettingsOf } from '../../../config/schema/filters/index.js';
import type { Caller } from '../../../wire/http/caller.js';
import { opensTunnel } from '../../../wire/http/message.js';
import {
  fieldValue,
  HeaderNameSet,
  withoutFields,
  type Fields,
} from '../../../wire/http/fields.js';
import type { Context, Done, Handler } from '../../exchange/context.js';
import { answer, Download } from '../../exchange/download.js';
import { hold, turnAway } from '../../exchange/handler.js';
import { denial, type Filter, type Setup } from '../filter.js';
import { HeadRelay } from '../relay.js';
import { Subrequest } from '../subrequest.js';
import { Fetch, type FetchPlan } from './fetch.js';
import { Fills, type Fill, type FillEnd } from './fills.js';
import { Keys, matchesVariant, variantOf, type Lookup } from './lookup.js';
import type { Stored } from './store.js';
import { agedFields, replyOf, withStatus } from './headers.js';
import { stalenessOf, useOf, validatorsOf, type Settings } from './policy.js';

/** A request that has waited this long for another's answer asks for its own. */
const MAX_WAIT_MS = 5000;
/** Fills that no client waits on: how many one route has at once, and how long each may take. */
const BACKGROUND = { count: 64, limitMs: 60_000 };

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE'];
const CONDITIONS = new HeaderNameSet(['if-none-match', 'if-modified-since', 'if-range', 'range']);
/** These headers ask about the present state, which only the origin knows (RFC 9111, 4.3.2). */
const FOR_THE_ORIGIN = ['if-match', 'if-unmodified-since'];
const NOT_CACHED = denial('cache', 504, 'the request is only-if-cached, and nothing is stored');

export function create(own: SettingsOf<'cache'>, setup: Setup): Filter {
  const { weights, upstream, rewrite, requestHeaders, files, respond, accel = false } = setup.route;
  const settings = { ...own, accel };
  // Whatever changes the answers, or how they are judged, begins a new scope.
  const { scope, fills } = setup.keep(
    [settings, [...(weights?.keys() ?? [upstream])], rewrite, requestHeaders, files, respond],
    () => ({ scope: randomUUID().slice(-12), fills: new Fills(setup.clock) }),
  );
  const keys = new Keys(settings.key, scope);
  return (next) => new RouteCache({ ...setup, settings }, keys, fills, next).handle;
}

class RouteCache {
  constructor(
    private readonly setup: Setup & { readonly settings: Settings },
    private readonly keys: Keys,
    private readonly fills: Fills,
    private readonly next: Handler,
  ) {}

  readonly handle: Handler = (client, context, done) => {
    const { request } = context;
    const { method, fields, body } = request;
    if (opensTunnel(request) || context.isGrpc) return this.next(client, context, done);
    const isRead = method === 'GET' || method === 'HEAD';
    if (!isRead || body || FOR_THE_ORIGIN.some((name) => fieldValue(fields, name) !== undefined))
      return this.#bypass(client, context, done, isRead ? 'bypass' : 'method');
    this.#read(client, context, done, this.keys.lookupOf(context), MAX_WAIT_MS);
  };

  /** `waitMs` is how much longer it may wait for another request's answer. */
  #read(client: Caller, context: Context, done: Done, asked: Lookup, waitMs: number): void {
    const { store, clock } = this.setup;
    const nowMs = clock.now();
    const variants = store.variantsAt(asked);
    const vary = variants[0]?.policy.vary;
    // Each variant has a fill of its own, or the misses of all would be fetched one after another.
    const lookup = vary?.length ? { ...asked, variant: variantOf(vary, asked) } : asked;
    const stored = variants.find((each) => matchesVariant(each, lookup));
    const use = stored && useOf(stored.policy, lookup.directives, nowMs);
    const isStale = stored !== undefined && stalenessOf(stored.policy, nowMs) >= 0;

    if (stored && use !== 'revalidate') {
      store.touch(stored);
      if (use === 'serveAndRefresh') this.#fillInBackground(context, lookup, stored);
      const cacheStatus = waitMs < MAX_WAIT_MS ? 'fwd=uri-miss; collapsed' : 'hit';
      const reply = replyOf(client.request, stored, agedFields(stored, cacheStatus, nowMs));
      this.#count(context, isStale ? 'stale' : 'hit');
      return answer(client, context, done, ...reply);
    }
    if (lookup.directives.has('only-if-cached')) return turnAway(client, done, NOT_CACHED);

    const isFresh = stored !== undefined && !isStale;
    const mayShare =
      !isFresh && !lookup.directives.has('no-cache') && !this.fills.isHitForPass(lookup);
    const fill = mayShare && waitMs > 0 && this.fills.at(lookup);
    if (fill) return this.#wait(client, context, done, lookup, fill, waitMs);
    const missed = variants.length > 0 ? 'vary-miss' : 'uri-miss';
    const reason = isFresh ? 'request' : stored ? 'stale' : missed;
    this.#fetch(client, context, done, lookup, stored, reason, mayShare);
  }

  #wait(
    client: Caller,
    context: Context,
    done: Done,
    lookup: Lookup,
    fill: Fill,
    waitMs: number,
  ): void {
    const { clock } = this.setup;
    const untilMs = clock.now() + waitMs;
    const stop = (): void => {
      timer.cancel();
      fill.waiters.delete(wake);
    };
    const wake = (end?: FillEnd): void => {
      stop();
      // After an answer for another variant, or a leader that left, one of the waiters leads.
      const mayWait = end === 'shared' || end === 'left';
      const leftMs = mayWait ? Math.min(untilMs - clock.now(), waitMs - 1) : 0;
      resume(() => this.#read(client, context, done, lookup, leftMs));
    };
    const timer = clock.after(waitMs, wake);
    const resume = hold(client, context, done, stop);
    fill.waiters.add(wake);
    fill.leader?.onWaiter();
  }

  #fetch(
    client: Caller,
    context: Context,
    done: Done,
    lookup: Lookup,
    old: Stored | undefined,
    reason: string,
    mayLead: boolean,
  ): void {
    const validators = old ? validatorsOf(old.fields) : [];
    const validates = validators.length > 0;
    const bringsWhole = client.request.method === 'GET' && (validates || !isConditional(lookup));
    const mayKeep = !lookup.directives.has('no-store');
    const fill = this.fills.begin(lookup, mayLead && bringsWhole && mayKeep);
    const plan: FetchPlan = { lookup, old, validates, reason, fill };
    if (validates) setConditions(context, validators);
    // The download buffers what the fill reads ahead of a slow client.
    const download = new Download(client, context);
    const fetch = new Fetch(download, plan, this.setup, context.resources.memory.fills);
    this.next(fetch, context, (result) => {
      fetch.finish();
      if (fetch.wantsWhole && mayLead) this.#fillInBackground(context, lookup, undefined);
      this.#count(context, fetch.outcome);
      fetch.conclude(context, (last) => download.close(done, last), result);
    });
  }

  /** Fetches the whole answer, while the client has a stale one or only a part. */
  #fillInBackground(context: Context, lookup: Lookup, old: Stored | undefined): void {
    const { fills, setup } = this;
    const { memory } = context.resources;
    if (fills.at(lookup) || fills.inBackground >= BACKGROUND.count || memory.pressure !== 'none')
      return;
    if (lookup.directives.has('no-store')) return;
    const validators = old ? validatorsOf(old.fields) : [];
    const own = new Subrequest({ ...context.request, method: 'GET' }, context);
    setConditions(own.context, validators);
    const fill = fills.begin(lookup, true);
    const plan = { lookup, old, validates: validators.length > 0, reason: 'stale', fill };
    const fetch = new Fetch(own, plan, setup, memory.fills);
    const timer = setup.clock.after(BACKGROUND.limitMs, () => own.cancel());
    fill.waiters.add((end) => end === 'unshared' && own.cancel());
    fills.inBackground++;
    own.send(
      (_client, fork, done) => this.next(fetch, fork, done),
      () => {
        fills.inBackground--;
        timer.cancel();
        fetch.finish();
      },
    );
  }

  /** An unsafe request that succeeds invalidates its URL, and the URLs that its response names. */
  #bypass(client: Caller, context: Context, done: Done, reason: string): void {
    const relay = new HeadRelay(client, ({ status, fields }) => {
      if (status < 400 && !SAFE_METHODS.includes(client.request.method)) {
        const { host, target } = context.edited;
        for (const each of [target, ...targetsIn(fields, host, target)])
          this.setup.store.invalidate(this.keys.urlOf(host, each));
      }
      return withStatus(fields, `fwd=${reason}`);
    });
    this.#count(context, 'bypass');
    this.next(relay, context, done);
  }

  #count(context: Context, event: string): void {
    this.setup.count(event);
    context.note('cache', event);
  }
}

/** Puts these conditions in place of the client's own, which the stored answer can settle. */
function setConditions(context: Context, conditions: Fields): void {
  context.edit((request) => ({
    ...request,
    fields: [...withoutFields(request.fields, CONDITIONS), ...conditions],
  }));
}

function isConditional({ fields }: Lookup): boolean {
  return withoutFields(fields, CONDITIONS).length < fields.length;
}

/** The targets in `Location` and `Content-Location` that are on the same host. */
function targetsIn(fields: Fields, host = '', target: string): string[] {
  const base = `http://${host}${target}`;
  return ['location', 'content-location'].flatMap((name) => {
    const value = fieldValue(fields, name);
    if (value === undefined || !URL.canParse(base) || !URL.canParse(value, base)) return [];
    const url = new URL(value, base);
    return url.host === new URL(base).host ? url.pathname + url.search : [];
  });
}
