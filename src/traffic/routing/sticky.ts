import type { StickyConfig } from '../../config/schema/balancing.js';
import { cookieValue } from '../../wire/http/cookies.js';
import type { Fields } from '../../wire/http/fields.js';
import { FieldsRelay } from '../../wire/http/relay.js';
import type { Layer } from '../exchange/layer.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Backend } from '../../fleet/table/backend.js';
import { Sessions } from '../../fleet/table/sessions.js';
import type { Upstream } from '../../fleet/table/upstream.js';

const SAME_SITE = { lax: 'Lax', strict: 'Strict', none: 'None' };

/** Keeps a client on one backend, by a cookie that is set whenever it names another, or none. */
export class StickyCookie {
  readonly stop: () => void;
  readonly #name: string;
  readonly #sessions: Sessions;

  constructor(
    private readonly upstream: Upstream,
    private readonly config: StickyConfig,
  ) {
    this.#name = config.cookie ?? `plimsoll-${upstream.name}`;
    const sessions = (this.#sessions = new Sessions(config.secret ?? ''));
    this.stop = upstream.follow(
      (backend) => sessions.add(backend),
      (backend) => sessions.remove(backend),
    );
  }

  readonly sessionOf = ({ fields }: IncomingRequest): Backend | undefined => {
    const backend = this.#sessions.find(cookieValue(fields, this.#name) ?? '');
    return backend && this.upstream.keepsSessions(backend) ? backend : undefined;
  };

  readonly layer: Layer = (next) => (attempt, request, receiver) => {
    const change = (fields: Fields): Fields =>
      this.#withCookie(fields, attempt.lease.backend, attempt.context.request);
    return next(attempt, request, new FieldsRelay(receiver, change));
  };

  #withCookie(fields: Fields, backend: Backend, request: IncomingRequest): Fields {
    const token = this.#sessions.tokenOf(backend);
    if (token === undefined || token === cookieValue(request.fields, this.#name)) return fields;
    return [...fields, 'Set-Cookie', this.#cookie(token, request.peer.secure)];
  }

  #cookie(token: string, overTls: boolean): string {
    const { path, domain, ttl, secure = overTls, httpOnly, sameSite } = this.config;
    return [
      `${this.#name}=${token}`,
      `Path=${path}`,
      domain && `Domain=${domain}`,
      ttl && `Max-Age=${Math.ceil(ttl / 1000)}`,
      secure && 'Secure',
      httpOnly && 'HttpOnly',
      `SameSite=${SAME_SITE[sameSite]}`,
    ]
      .filter(Boolean)
      .join('; ');
  }
}
