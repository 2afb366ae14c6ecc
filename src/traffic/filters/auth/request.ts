// Another server decides, as with nginx's `auth_request` and Traefik's `forwardAuth`.
import type { AuthConfig } from '../../../config/schema/filters/guards.js';
import { VERIFIED } from '../../../config/schema/tls.js';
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
import { clientOf, forwarded, newPseudonym } from '../../exchange/forwarded.js';
import { denial, type Setup } from '../filter.js';
import { Subrequest } from '../subrequest.js';
import { fillUrl } from '../variables.js';
import type { Denial, Scheme, Verdict } from './scheme.js';

type Config = NonNullable<AuthConfig['request']>;
type Decision = Pick<Answer, 'status' | 'fields' | 'body' | 'truncated'>;

/** Rejects, saying why, if there is no answer. */
type Ask = (question: Subrequest, signal: AbortSignal) => Promise<Decision>;

/** The body of a refusal is left out if it is larger. */
const MAX_PAGE_BYTES = 64 * 1024;

/** They are about the request's body or its answer, and would mislead a server that has neither. */
const NOT_SENT = /^(content-(length|type|encoding)|expect|trailer|range|if-.*|grpc-timeout)$/;
/** What proxies say of where a request came from and went. A client can write any of them. */
const HEARSAY =
  /^(forwarded|x-forwarded-(port|prefix|scheme|server|ssl)|x-original-(forwarded-for|host)|(true|x|x-cluster)-client-ip|cf-connecting-ip|x-envoy-external-address)$/;
const OF_THE_BODY = /^(content-(?!security-policy)|etag$|last-modified$)/;

const REASONS: Readonly<Record<number, string>> = {
  401: 'a login is needed',
  403: 'this request may not pass',
};

export function requestScheme(config: Config, setup: Setup): Scheme {
  const { url, upstream = '', path = '/', copyHeaders, timeout } = config;
  const send = url ? askUrl(url, config, setup) : askUpstream(upstream, setup);
  const target = url ? url.pathname + url.search : path;
  const copied = copyHeaders.map((name) => name.toLowerCase());

  const verdictOf = (decision: Decision, context: Context): Verdict => {
    const { status } = decision;
    if (status >= 500 || status === 304)
      return denial('auth', 500, `the server that decides returned ${status}`);
    if (status >= 300) return denialOf(decision, context, config);
    const fields = endToEnd(decision.fields);
    return {
      fields: filterFields(fields, (name) => copied.includes(name)),
      cookies: filterFields(fields, (name) => name === 'set-cookie'),
    };
  };

  return {
    sets: copyHeaders,
    judge: (context, left) =>
      withDeadline(setup.clock, timeout, async (deadline) => {
        const over = new AbortController();
        for (const signal of [left, deadline]) signal.addEventListener('abort', () => over.abort());
        try {
          return verdictOf(await send(questionOf(context, target), over.signal), context);
        } catch (error) {
          const why = deadline.aborted
            ? `no answer within ${formatDuration(timeout)}`
            : messageOf(error);
          return denial('auth', 500, `the server that decides failed: ${why}`);
        }
      }),
  };
}

/** The server's own redirect or refusal, or else the way to a login page. */
function denialOf(decision: Decision, context: Context, { signIn }: Config): Denial {
  const { status, body, truncated } = decision;
  const { request } = context;
  const all = filterFields(
    endToEnd(decision.fields),
    (name) => !['content-length', 'proxy-status', 'trailer'].includes(name),
  );
  const fields = filterFields(all, (name) => !OF_THE_BODY.test(name));
  const of = (given: number): Denial =>
    denial(
      'auth',
      given,
      REASONS[given < 400 ? 401 : given] ?? `it is refused with ${given}`,
      fields,
    );
  if (context.isGrpc || grpcWebTypeOf(request)) return of(status < 400 ? 401 : status);

  const loginPage = signIn ? fillUrl(signIn, request) : fieldValue(fields, 'location');
  if (status === 401 && loginPage && mayShowAPage(request))
    return { ...of(302), fields: [...withoutField(fields, 'location'), 'Location', loginPage] };
  if (truncated || body.length === 0) return of(status);
  return { ...of(status), page: { fields: filterFields(all, (it) => OF_THE_BODY.test(it)), body } };
}

/** A login that began for a script or an image would spoil the state of the one that the user sees. */
function mayShowAPage({ fields, upgrade }: IncomingRequest): boolean {
  const destination = fieldValue(fields, 'sec-fetch-dest') ?? 'document';
  return upgrade === undefined && ['document', 'frame', 'iframe'].includes(destination);
}

function questionOf(context: Context, target: string): Subrequest {
  const { request } = context;
  const about = Object.entries(factsOf(request));
  const own = new Set(about.map(([name]) => looseName(name)));
  const fields = filterFields(
    request.fields,
    (name) => !NOT_SENT.test(name) && !HEARSAY.test(looseName(name)),
  );
  const question = new Subrequest(
    { ...request, method: 'GET', target, fields, body: undefined, upgrade: undefined },
    context,
  );
  question.context.edit((edited) => ({
    ...edited,
    fields: [...filterFields(edited.fields, (name) => !own.has(looseName(name))), ...about.flat()],
  }));
  return question;
}

/** Under the names that nginx's and Traefik's users have taught such servers. No client can forge them. */
function factsOf(request: IncomingRequest): Record<string, string> {
  const { method, target, host = '', fields, peer } = request;
  const stated = peer.trusts(peer.ip) ? fieldValue(fields, 'x-forwarded-proto') : undefined;
  const scheme = stated ?? (peer.secure ? 'https' : 'http');
  const client = clientOf(request);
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
  return (question, signal) =>
    new Promise((resolve, reject) => {
      const kept = new BodyBuffer(question.context.resources.memory.backlogs);
      let size = 0;
      question.onData = (chunk) => {
        if ((size += chunk.length) <= MAX_PAGE_BYTES) kept.push(chunk);
      };
      signal.addEventListener('abort', () => question.cancel());
      question.send(send, ({ refusal }) => {
        const [{ head }, body] = [question, kept.join()];
        kept.clear();
        if (!head || refusal) reject(new Error(refusal?.message));
        else resolve({ ...head, body, truncated: size > MAX_PAGE_BYTES || signal.aborted });
      });
    });
}

function askUrl(url: URL, config: Config, setup: Setup): Ask {
  const tls = config.tls ?? (url.protocol === 'https:' && VERIFIED);
  // Made at the first request, since a certificate that cannot be read then fails only that.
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
