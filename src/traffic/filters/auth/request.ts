// Another server decides, as with nginx's `auth_request`.
import type { AuthConfig } from '../../../config/schema/filters/guards.js';
import { VERIFIED } from '../../../config/schema/tls.js';
import { formatDuration, withDeadline } from '../../../support/clock.js';
import { messageOf } from '../../../support/errors.js';
import { ask } from '../../../wire/client/ask.js';
import type { IncomingRequest } from '../../../wire/http/caller.js';
import { endToEnd, fieldValue, filterFields, type Fields } from '../../../wire/http/fields.js';
import type { ResponseHead } from '../../../wire/http/message.js';
import { linkOf, type Request } from '../../../wire/http/transport.js';
import { Http1Transport } from '../../../wire/http1/client/transport.js';
import { addressOfUrl } from '../../../wire/net/address.js';
import { Dialer } from '../../../wire/net/dialer.js';
import { newPseudonym } from '../../exchange/destination.js';
import { clientOf, forwarded } from '../../exchange/forwarded.js';
import type { Client } from '../../exchange/handler.js';
import type { FilterContext } from '../filter.js';
import { denial } from '../outcomes.js';
import { Subrequest } from '../subrequest.js';
import type { Scheme, Verdict } from './scheme.js';

type Config = NonNullable<AuthConfig['request']>;

/** Rejects, saying why, if there is no answer. */
type Ask = (question: Subrequest, signal: AbortSignal) => Promise<ResponseHead>;

/** They are about the request's body or its answer, and would mislead a server that has neither. */
const NOT_SENT = /^(content-(length|type|encoding)|expect|trailer|range|if-.*|grpc-timeout)$/;

export function requestScheme(config: Config, context: FilterContext): Scheme {
  const { url, upstream = '', path = '/', copyHeaders, timeout } = config;
  const send = url ? askUrl(url, config, context) : askUpstream(upstream, context);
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
    judge: (client, left) =>
      withDeadline(context.clock, timeout, async (deadline) => {
        const over = new AbortController();
        for (const signal of [left, deadline]) signal.addEventListener('abort', () => over.abort());
        try {
          return verdictOf(await send(questionOf(client, target), over.signal));
        } catch (error) {
          const why = deadline.aborted
            ? `no answer within ${formatDuration(timeout)}`
            : messageOf(error);
          return denial('auth', 500, `the server that decides failed: ${why}`);
        }
      }),
  };
}

function questionOf({ request, edit }: Client, target: string): Subrequest {
  const about = Object.entries(factsOf(request));
  const isOwn = (name: string): boolean =>
    about.some(([own]) => own.toLowerCase() === name.replaceAll('_', '-'));
  const fields = filterFields(request.fields, (name) => !NOT_SENT.test(name));
  const question = {
    ...request,
    method: 'GET',
    target,
    fields,
    body: undefined,
    upgrade: undefined,
  };
  return new Subrequest(question, (plain: Request) => {
    const changed = (edit?.(plain) ?? plain).fields;
    return {
      ...plain,
      fields: [...filterFields(changed, (name) => !isOwn(name)), ...about.flat()],
    };
  });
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

function askUpstream(upstream: string, { reach }: FilterContext): Ask {
  const send = reach(upstream);
  return (question, signal) =>
    new Promise((resolve, reject) => {
      signal.addEventListener('abort', () => question.cancel());
      send(question, ({ refusal }) => {
        if (question.head && !refusal) resolve(question.head);
        else reject(new Error(refusal?.message));
      });
    });
}

function askUrl(url: URL, config: Config, context: FilterContext): Ask {
  const tls = config.tls ?? (url.protocol === 'https:' && VERIFIED);
  // Made at the first request, since a certificate that cannot be read then fails only that.
  const link = context.keep<{ transport?: Http1Transport }>(
    [url, tls, config.timeout],
    () => ({}),
    ({ transport }) => transport?.closeIdle(),
  );
  const via = newPseudonym();
  return ({ request, edit }, signal) => {
    link.transport ??= new Http1Transport(
      addressOfUrl(url),
      linkOf(new Dialer({ timeoutMs: config.timeout, tls }, context)),
    );
    const plain = { ...forwarded(request, undefined, via), host: url.host };
    return ask(link.transport, edit?.(plain) ?? plain, 0, signal);
  };
}
