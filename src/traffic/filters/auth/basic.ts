import { parseHtpasswd } from '../../../config/credentials.js';
import type { AuthConfig } from '../../../config/schema/filters/guards.js';
import { fieldValue } from '../../../wire/http/fields.js';
import { denial, type Setup } from '../filter.js';
import { followCredentials } from './credentials-file.js';
import { Passwords } from './passwords.js';
import { passAs, type Scheme } from './scheme.js';

/** As much as `htpasswd` takes. The time of some hashes grows with the square of the length. */
const MAX_PASSWORD_BYTES = 255;

const NO_FILE = denial('auth', 500, 'the passwords cannot be read');
const BUSY = denial('auth', 503, 'too many passwords wait to be checked', ['Retry-After', '1']);

export function basicScheme(
  { file, realm, userHeader }: NonNullable<AuthConfig['basic']>,
  setup: Setup,
): Scheme {
  const challenge = ['WWW-Authenticate', `Basic realm="${realm.replace(/["\\]/g, '\\$&')}"`];
  const noLogin = denial('auth', 401, 'a valid name and password are needed', challenge);
  const passwords = setup.keep('passwords', () => new Passwords());
  // Of two lines with one name the first counts, as in nginx.
  const hashes = followCredentials(
    file,
    parseHtpasswd,
    (entries) => new Map(entries.toReversed()),
    setup,
  );
  return {
    reservedHeaders: userHeader ? [userHeader] : [],
    async authenticate({ request }) {
      const [user, password] = loginIn(fieldValue(request.fields, 'authorization'));
      if (user === undefined || password === undefined) return noLogin;
      const table = await hashes();
      if (!table) return NO_FILE;
      // An unknown name costs a hash too, or the time would tell which names exist.
      const [decoy] = table.values();
      const hash = table.get(user) ?? decoy;
      const matches = hash !== undefined && (await passwords.match(user, password, hash));
      if (matches === 'busy') return BUSY;
      return matches && table.has(user) ? passAs(user, userHeader) : noLogin;
    },
  };
}

/** The user and the password of a Basic `Authorization` header, as latin1 strings. */
function loginIn(authorization = ''): (string | undefined)[] {
  const [, encoded = ''] = /^Basic +([\w+/-]+=*)$/i.exec(authorization) ?? [];
  const login = Buffer.from(encoded, 'base64').toString('latin1');
  const [, user, password = ''] = /^([^:]+):([^\0]*)$/.exec(login) ?? [];
  return password.length > MAX_PASSWORD_BYTES ? [] : [user, password];
}
