// Another server decides, as with nginx's `auth_request` and Traefik's `forwardAuth`.
import type { AuthConfig } from '../../../config/schema/filters/guards.js';
import { DEFAULT_CLIENT_TLS } from '../../../config/schema/tls.js';
import { BodyBuffer } from '../../../support/body-buffer.js';
import { formatDuration, withDeadline } from '../../../support/clock.js';
import { messageOf } from '../../../support/errors.js';
import { ask, type Answer } from '../../../wire/client/ask.js';
import type { IncomingRequest } from '../../../wire/http/caller.js';
import {
  endToEnd,
  fieldValue,
  filterFields,
  looseName,
  withoutField,
} from '../../../wire/http/fields.js';
import { grpcWebTypeOf } from '../../../wire/http/grpc.js';
import { linkOf } from '../../../wire/http/transport.js';
import { Http1Transport } from '../../../wire/http1/client/transport.js';
import { addressOfUrl } from '../../../wire/net/address.js';
import { Dialer } from '../../../wire/net/dialer.js';
import type { Context } from '../../exchange/context.js';
import { clientIpOf, forwarded, newPseudonym } from '../../exchange/forwarded.js';
import { denial, type Setup } from '../filter.js';
import { describesBody } from '../page.js';
import { Subrequest } from '../subrequest.js';
import { fillUrl } from '../variables.js';
import type { Denial, Scheme, AuthResult } from './scheme.js';

type Config = NonNullable<AuthConfig['request']>;
type AuthResponse = Pick<Answer, 'status' | 'fields' | 'body' | 'truncated'>;

/** Rejects, saying why, if there is no answer. */
type Ask = (subrequest: Subrequest, signal: AbortSignal) => Promise<AuthResponse>;

/** The body of a refusal is left out if it is larger. */
const MAX_PAGE_BYTES = 64 * 1024;

/**
 * These headers are about the request's body or its response, and would mislead the auth server,
 * which has neither.
 */
const NOT_SENT = /^(content-(length|type|encoding)|expect|trailer|range|if-.*|grpc-timeout)$/;
/** What proxies say of where a request came from and went. A client can write any of them. */
const FORWARDING_FIELDS =
  /^(forwarded|x-forwarded-(port|prefix|scheme|server|ssl)|x-original-(forwarded-for|host)|(true|x|x-cluster)-client-ip|cf-connecting-ip|x-envoy-external-address)$/;

const REASONS: Readonly<Record<number, string>> = {
  401: 'a login is needed',
  403: 'this request may not pass',
};

export function requestScheme(config: Config, setup: Setup): Scheme {
  const { url, upstream = '', path = '/', copyHeaders, timeout } = config;
  const send = url ? askUrl(url, config, setup) : askUpstream(upstream, setup);
  const target = url ? url.pathname + url.search : path;
  const copied = copyHeaders.map((name) => name.toLowerCase());

  const resultOf = (response: AuthResponse, context: Context): AuthResult => {
    const { status } = response;
    if (status >= 500 || status === 304)
      return denial('auth', 500, `the server that decides returned ${status}`);
    if (status >= 300) return denialOf(response, context, config);
    const fields = endToEnd(response.fields);
    return {
      fields: filterFields(fields, (name) => copied.includes(name)),
      cookies: filterFields(fields, (name) => name === 'set-cookie'),
    };
  };

  return {
    reservedHeaders: copyHeaders,
    authenticate: (context, left) =>
      withDeadline(setup.clock, timeout, async (deadline) => {
        const over = new AbortController();
        for (const signal of [left, deadline]) signal.addEventListener('abort', () => over.abort());
        try {
          return resultOf(await send(subrequestFor(context, target), over.signal), context);
        } catch (error) {
          const why = deadline.aborted
            ? `no answer within ${formatDuration(timeout)}`
            : messageOf(error);
          return denial('auth', 500, `the server that decides failed: ${why}`);
        }
      }),
  };
}

/** The auth server's own redirect or refusal, or else a redirect to the login page. */
function denialOf(response: AuthResponse, context: Context, { signIn }: Config): Denial {
  const { status, body, truncated } = response;
  const { request } = context;
  const all = filterFields(
    endToEnd(response.fields),
    (name) => !['content-length', 'proxy-status', 'trailer'].includes(name),
  );
  const fields = filterFields(all, (name) => !describesBody(name));
  const of = (given: number): Denial =>
    denial(
      'auth',
      given,
      REASONS[given < 400 ? 401 : given] ?? `it is refused with ${given}`,
      fields,
    );
  if (context.isGrpc || grpcWebTypeOf(request)) return of(status < 400 ? 401 : status);

  const loginPage = signIn ? fillUrl(signIn, request) : fieldValue(fields, 'location');
  if (status === 401 && loginPage && isNavigation(request))
    return { ...of(302), fields: [...withoutField(fields, 'location'), 'Location', loginPage] };
  if (truncated || body.length === 0) return of(status);
  return { ...of(status), page: { fields: filterFields(all, describesBody), body } };
}

/**
 * Only a navigation is sent to the login page. A login begun for a script or an image would
 * overwrite the state of the one that the user sees.
 */
function isNavigation({ fields, upgrade }: IncomingRequest): boolean {
  const destination = fieldValue(fields, 'sec-fetch-dest') ?? 'document';
  return upgrade === undefined && ['document', 'frame', 'iframe'].includes(destination);
}

function subrequestFor(context: Context, target: string): Subrequest {
  const { request } = context;
  const about = Object.entries(originalRequestFields(request));
  const own = new Set(about.map(([name]) => looseName(name)));
  const fields = filterFields(
    request.fields,
    (name) => !NOT_SENT.test(name) && !FORWARDING_FIELDS.test(looseName(name)),
  );
  const subrequest = new Subrequest(
    { ...request, method: 'GET', target, fields, body: undefined, upgrade: undefined },
    context,
  );
  subrequest.context.edit((edited) => ({
    ...edited,
    fields: [...filterFields(edited.fields, (name) => !own.has(looseName(name))), ...about.flat()],
  }));
  return subrequest;
}

/**
 * Describes the original request, in the headers that auth servers expect from nginx and Traefik.
 * No client can forge them.
 */
function originalRequestFields(request: IncomingRequest): Record<string, string> {
  const { method, target, host = '', fields, peer } = request;
  const stated = peer.trusts(peer.ip) ? fieldValue(fields, 'x-forwarded-proto') : undefined;
  const scheme = stated ?? (peer.secure ? 'https' : 'http');
  const client = clientIpOf(request);
  return {
    'X-Original-Method': method,
    'X-Original-URI': target,
    'X-Original-URL': `${scheme}://${host}${target}`,
    'X-Forwarded-For': client,
    'X-Forwarded-Method': method,
    'X-Forwarded-Proto': scheme,
    'X-Forwarded-Host': host,
    'X-Forwarded-Uri': target,
    'X-Real-IP': client,
  };
}

function askUpstream(upstream: string, { reach }: Setup): Ask {
  const send = reach(upstream);
  return (subrequest, signal) =>
    new Promise((resolve, reject) => {
      const kept = new BodyBuffer(subrequest.context.resources.memory.backlogs);
      let size = 0;
      subrequest.onData = (chunk) => {
        if ((size += chunk.length) <= MAX_PAGE_BYTES) kept.push(chunk);
      };
      signal.addEventListener('abort', () => subrequest.cancel());
      subrequest.send(send, ({ refusal }) => {
        const [{ head }, body] = [subrequest, kept.join()];
        kept.clear();
        if (!head || refusal) reject(new Error(refusal?.message));
        else resolve({ ...head, body, truncated: size > MAX_PAGE_BYTES || signal.aborted });
      });
    });
}

function askUrl(url: URL, config: Config, setup: Setup): Ask {
  const tls = config.tls ?? (url.protocol === 'https:' && DEFAULT_CLIENT_TLS);
  // The transport is made at the first request, so that an unreadable certificate fails only that request.
  const link = setup.keep<{ transport?: Http1Transport }>(
    [url, tls, config.timeout],
    () => ({}),
    ({ transport }) => transport?.closeIdle(),
  );
  const hop = { pseudonym: newPseudonym() };
  return ({ request, context }, signal) => {
    link.transport ??= new Http1Transport(
      addressOfUrl(url),
      linkOf(new Dialer({ timeoutMs: config.timeout, tls }, setup)),
    );
    const plain = { ...forwarded(request, undefined, hop), host: url.host };
    return ask(link.transport, context.applyEdits(plain), MAX_PAGE_BYTES, signal);
  };
}
