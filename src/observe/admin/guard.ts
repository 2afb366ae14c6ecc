// Who may use the admin port. Any web page can make a browser send requests to loopback, or can
// point a name of its own there, so being on loopback is not enough.
import { isIP } from 'node:net';
import { isLoopback, parseListenAddress, type Address } from '../../wire/net/address.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue } from '../../wire/http/fields.js';
import { isSameSecret } from '../../support/secrets.js';
import type { Page } from '../../wire/http1/site.js';

const FOREIGN_HOST: Page = {
  status: 403,
  body: "this Host is not the admin port's own; ask for localhost, or the address that it is bound to\n",
};

const FOREIGN_ORIGIN: Page = {
  status: 403,
  body: 'pages of another Origin may not use the admin port\n',
};

export const NO_TOKEN: Page = {
  status: 401,
  body: 'admin.token is needed, as in Authorization: Bearer TOKEN\n',
  headers: { 'WWW-Authenticate': 'Bearer realm="plimsoll"' },
};

export interface AdminAccess {
  readonly listen: Address;
  readonly token?: string | undefined;
}

/** Nothing, for a request that may go on. */
export function refusalFor(
  { host, fields }: Pick<IncomingRequest, 'host' | 'fields'>,
  { listen, token }: AdminAccess,
): Page | undefined {
  const origin = fieldValue(fields, 'origin');
  if (host !== undefined && !isOwnHost(host, listen)) return FOREIGN_HOST;
  if (origin !== undefined && !isOriginOf(origin, host)) return FOREIGN_ORIGIN;
  return token && !bears(fieldValue(fields, 'authorization'), token) ? NO_TOKEN : undefined;
}

/** The port is not compared: a port-forward or a tunnel may have any. */
function isOwnHost(authority: string, listen: Address): boolean {
  const asked = parseListenAddress(authority) ?? parseListenAddress(`${authority}:80`);
  if (!asked?.host) return false;
  if (isLoopback(asked) || asked.host === listen.host) return true;
  // Unlike a name, an IP address cannot be made to lead somewhere else.
  return !isLoopback(listen) && isIP(asked.host) !== 0;
}

function isOriginOf(origin: string, host: string | undefined): boolean {
  const [, authority] = /^https?:\/\/(.+)$/.exec(origin) ?? [];
  return authority !== undefined && authority === host?.toLowerCase();
}

function bears(authorization: string | undefined, token: string): boolean {
  const [, given = ''] = /^Bearer +(\S+)$/i.exec(authorization ?? '') ?? [];
  return isSameSecret(given, token);
}
