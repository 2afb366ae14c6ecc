// What a request asks of the cache.
import type { KeyPart } from '../../../config/schema/balancing.js';
import { fieldValue, type Fields } from '../../../wire/http/fields.js';
import { normalizedPath, splitTarget } from '../../../wire/http/target.js';
import type { Context } from '../../exchange/context.js';
import { keyReader } from '../../exchange/request-key.js';
import { directivesOf, type Directives } from './policy.js';
import type { CacheKey, Stored } from './store.js';

export interface Lookup extends CacheKey {
  /** The request's headers as a backend would get them, since that is what its `Vary` is about. */
  readonly fields: Fields;
  readonly directives: Directives;
  readonly isAuthenticated: boolean;
  /** Set once a response for this key has shown which headers it varies by. */
  readonly variant?: string;
}

export class Keys {
  readonly #keepsQuery: boolean;
  readonly #ownKey: ReturnType<typeof keyReader> | undefined;

  /** `scope` tells this route's answers from those of others. */
  constructor(
    parts: readonly KeyPart[],
    private readonly scope: string,
  ) {
    const has = (kind: KeyPart['kind']): boolean => parts.some((part) => part.kind === kind);
    const others = parts.filter(({ kind }) => kind !== 'uri' && kind !== 'path');
    this.#keepsQuery = has('uri') || !(has('path') || has('query'));
    this.#ownKey = others.length > 0 ? keyReader(others) : undefined;
  }

  lookupOf(context: Context): Lookup {
    const { request, identity } = context;
    const path = normalizedPath(request.target);
    const { host, target, fields } = context.edited;
    // Apps build links from X-Forwarded-Proto and X-Forwarded-Host, so both are in the key.
    // Otherwise one client could poison the cache for others.
    const proto =
      fieldValue(fields, 'x-forwarded-proto') ?? (request.peer.secure ? 'https' : 'http');
    const site = `${proto}\n${request.host?.toLowerCase() ?? ''}\n${fieldValue(fields, 'x-forwarded-host') ?? ''}`;
    // The app is told who called, and may answer each caller differently.
    const caller = request.peer.principal?.id ?? '';
    return {
      url: this.urlOf(host, target),
      selector: `${this.scope}\n${site}\n${path}\n${identity ?? ''}\n${caller}\n${this.#ownKey?.(request) ?? ''}`,
      path,
      fields,
      directives: directivesOf(fieldValue(fields, 'cache-control')),
      isAuthenticated:
        identity === '' ||
        fieldValue(fields, 'authorization') !== undefined ||
        fieldValue(request.fields, 'authorization') !== undefined,
    };
  }

  urlOf(host = '', target: string): string {
    return `${host.toLowerCase()} ${this.#keepsQuery ? target : splitTarget(target)[0]}`;
  }
}

export function variantOf(vary: readonly string[], { fields }: Lookup): string {
  return vary.length === 0 ? '' : JSON.stringify(vary.map((name) => fieldValue(fields, name)));
}

export function matchesVariant({ policy, variant }: Stored, lookup: Lookup): boolean {
  return (policy.isPublic || !lookup.isAuthenticated) && variant === variantOf(policy.vary, lookup);
}
