import { parseKeys } from '../../../config/credentials.js';
import type { AuthConfig } from '../../../config/schema/filters/guards.js';
import { digestOf } from '../../../support/secrets.js';
import { fieldValue } from '../../../wire/http/fields.js';
import { denial, type Setup } from '../filter.js';
import { followCredentials } from './credentials-file.js';
import { passAs, type Scheme } from './scheme.js';

const WRONG_KEY = denial('auth', 403, 'the API key is not known');
const NO_FILE = denial('auth', 500, 'the API keys cannot be read');

export function apiKeyScheme(
  { file, header, userHeader }: NonNullable<AuthConfig['apiKey']>,
  setup: Setup,
): Scheme {
  const name = header.toLowerCase();
  const challenge = ['WWW-Authenticate', `ApiKey header="${header}"`];
  const noKey = denial('auth', 401, `an API key is needed, in the header ${header}`, challenge);
  // Keys are looked up by their digests, so that timing reveals nothing of a key.
  const idOf = (key: string): string => digestOf(key).toString('base64');
  const owners = followCredentials(
    file,
    parseKeys,
    (entries) => new Map(entries.map(([owner, key]) => [idOf(key), owner])),
    setup,
  );
  return {
    reservedHeaders: userHeader ? [userHeader] : [],
    async authenticate({ request }) {
      const key = fieldValue(request.fields, name);
      if (!key) return noKey;
      const table = await owners();
      const owner = table?.get(
        idOf(name === 'authorization' ? key.replace(/^bearer +/i, '') : key),
      );
      if (owner !== undefined) return passAs(owner, userHeader);
      return table ? WRONG_KEY : NO_FILE;
    },
  };
}
