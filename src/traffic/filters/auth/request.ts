// Another server decides, as with nginx's `auth_request`.
import type { AuthConfig } from '../../../config/schema/filters/guards.js';
import { VERIFIED } from '../../../config/schema/tls.js';
import { formatDuration, withDeadline } from '../../../support/clock.js';
import { messageOf } from '../../../support/errors.js';
import { ask } from '../../../wire/client/ask.js';
import type { IncomingRequest } from '../../../wire/http/caller.js';
import { endToEnd, fieldValue, filterFields, type Fields } from '../../../wire/http/fields.js';
import type { ResponseHead } from '../../../wire/http/message.js';
import { linkOf } from '../../../wire/http/transport.js';
import { Http1Transport } from '../../../wire/http1/client/transport.js';
import { addressOfUrl } from '../../../wire/net/address.js';
import { Dialer } from '../../../wire/net/dialer.js';
import type { Context } from '../../exchange/context.js';
import { clientOf, forwarded, newPseudonym } from '../../exchange/forwarded.js';
import { denial, type Setup } from '../filter.js';
import { Subrequest } from '../subrequest.js';
import type { Scheme, Verdict } from './scheme.js';

type Config = NonNullable<AuthConfig['request']>;

/** Rejects, saying why, if there is no answer. */
type Ask = (question: Subrequest, signal: AbortSignal) => Promise<ResponseHead>;

/** They are about the request's body or its answer, and would mislead a server that has neither. */
const NOT_SENT = /^(content-(length|type|encoding)|expect|trailer|range|if-.*|grpc-timeout)$/;

export function requestScheme(config: Config, setup: Setup): Scheme {
  const { url, upstream = '', path = '/', copyHeaders, timeout } = config;
  const send = url ? askUrl(url, config, setup) : askUpstream(upstream, setup);
  const target = url ? url.pathname + url.search : path;
  const copied = copyHeaders.map((name) => name.toLowerCase());

  const verdictOf = ({ status, fields }: ResponseHead): Verdict => {
    const only = (names: readonly string[]): Fields =>
      filterFields(endToEnd(fields), (name) => names.includes(name));
    if (status < 300) return { fields: only(copied) };
    if (status === 401) return denial('auth', 401, 'a login is needed', only(['www-authenticate']));
    if (status === 403) return denial('auth', 403, 'this request may not pass');
    return denial('auth', 500, `the server that decides returned ${status}`);
  };

  return {
    sets: copyHeaders,
    judge: (context, left) =>
      withDeadline(setup.clock, timeout, async (deadline) => {
        const over = new AbortController();
        for (const signal of [left, deadline]) signal.addEventListener('abort', () => over.abort());
        try {
          return verdictOf(await send(questionOf(context, target), over.signal));
        } catch (error) {
          const why = deadline.aborted
            ? `no answer within ${formatDuration(timeout)}`
            : messageOf(error);
          return denial('auth', 500, `the server that decides failed: ${why}`);
        }
      }),
  };
}

function questionOf(context: Context, target: string): Subrequest {
  const { request } = context;
  const about = Object.entries(factsOf(request));
  const isOwn = (name: string): boolean =>
    about.some(([own]) => own.toLowerCase() === name.replaceAll('_', '-'));
  const fields = filterFields(request.fields, (name) => !NOT_SENT.test(name));
  const question = new Subrequest(
    { ...request, method: 'GET', target, fields, body: undefined, upgrade: undefined },
    context,
  );
  question.context.edit((edited) => ({
    ...edited,
    fields: [...filterFields(edited.fields, (name) => !isOwn(name)), ...about.flat()],
  }));
  return question;
}

/** Under the names that nginx's and Traefik's users have taught such servers. No client can forge them. */
function factsOf(request: IncomingRequest): Record<string, string> {
  const { method, target, host = '', fields, peer } = request;
  const stated = peer.trusts(peer.ip) ? fieldValue(fields, 'x-forwarded-proto') : undefined;
  const scheme = stated ?? (peer.secure ? 'https' : 'http');
  return {
    'X-Original-Method': method,
    'X-Original-URI': target,
    'X-Original-URL': `${scheme}://${host}${target}`,
    'X-Forwarded-Method': method,
    'X-Forwarded-Proto': scheme,
    'X-Forwarded-Host': host,
    'X-Forwarded-Uri': target,
    'X-Real-IP': clientOf(request),
  };
}

function askUpstream(upstream: string, { reach }: Setup): Ask {
  const send = reach(upstream);
  return (question, signal) =>
    new Promise((resolve, reject) => {
      signal.addEventListener('abort', () => question.cancel());
      question.send(send, ({ refusal }) => {
        if (question.head && !refusal) resolve(question.head);
        else reject(new Error(refusal?.message));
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
    return ask(link.transport, context.applyEdits(plain), 0, signal);
  };
}
