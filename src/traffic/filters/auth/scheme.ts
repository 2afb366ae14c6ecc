import type { Fields } from '../../../wire/http/fields.js';
import type { Refusal } from '../../../wire/http/refusal.js';
import type { Context } from '../../exchange/context.js';

export interface Pass {
  /** The name of the user or the key, if the scheme knows one. */
  readonly user?: string;
  /** Headers to add to the request for the app. */
  readonly fields: Fields;
  /** `Set-Cookie` lines for the client. */
  readonly cookies?: Fields;
}

export interface Denial extends Refusal {
  /** A body to send in place of Plimsoll's one-line message, with the headers that describe it. */
  readonly page?: { readonly fields: Fields; readonly body: Buffer } | undefined;
}

export type AuthResult = Pass | Denial;

/** One way to prove who a client is. */
export interface Scheme {
  /** The headers that only this scheme may set. */
  readonly reservedHeaders: readonly string[];
  /** The signal says that the client has left. */
  authenticate(context: Context, signal: AbortSignal): Promise<AuthResult>;
}

export function passAs(user: string, header: string | undefined): Pass {
  return { user, fields: header === undefined ? [] : [header, user] };
}
