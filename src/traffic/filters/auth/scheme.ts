import type { Fields } from '../../../wire/http/fields.js';
import type { Refusal } from '../../../wire/http/refusal.js';
import type { Context } from '../../exchange/context.js';

export interface Pass {
  /** The name of the user or the key, if the scheme knows one. */
  readonly user?: string;
  /** What the app is told. */
  readonly fields: Fields;
  /** `Set-Cookie` lines for the client. */
  readonly cookies?: Fields;
}

export interface Denial extends Refusal {
  /** In place of Plimsoll's own line, with the headers that describe it. */
  readonly page?: { readonly fields: Fields; readonly body: Buffer } | undefined;
}

export type Verdict = Pass | Denial;

/** One way to prove who a client is. */
export interface Scheme {
  /** The headers that only it may set. */
  readonly sets: readonly string[];
  /** The signal says that the client has left. */
  judge(context: Context, signal: AbortSignal): Promise<Verdict>;
}

export function passAs(user: string, header: string | undefined): Pass {
  return { user, fields: header === undefined ? [] : [header, user] };
}
