import type { SettingsOf } from '../../../config/schema/filters/index.js';
import { isSameSecret } from '../../../support/secrets.js';
import { splitTarget } from '../../../wire/http/target.js';
import { clientOf } from '../../exchange/forwarded.js';
import { turnAway } from '../../exchange/handler.js';
import type { Filter, FilterContext } from '../filter.js';
import { denial, noting } from '../outcomes.js';
import { ClientRelay } from '../relay.js';
import { formOf } from './forms.js';

const UNSIGNED = denial('signedLink', 403, 'the link is not signed, or not rightly');
const EXPIRED = denial('signedLink', 410, 'the link has expired');

export function create(settings: SettingsOf<'signedLink'>, { route }: FilterContext): Filter {
  const form = formOf(settings, route.match.prefix);
  return (next) => (client, done) => {
    const { request } = client;
    const found = form.read(request.target);
    if (!found) return turnAway(client, done, UNSIGNED);
    const link = { ...found, client: clientOf(request) };
    const signs = (secret: string): boolean =>
      isSameSecret(found.signature, form.signatureOf(link, secret));
    if (!settings.secret.some(signs)) return turnAway(client, done, UNSIGNED);
    if (form.expiring && Number(link.expires) < Math.floor(Date.now() / 1000))
      return turnAway(client, done, EXPIRED);
    const relay = new ClientRelay(client);
    relay.request = { ...request, target: found.onward };
    // A hash in the path is as good as a password, so logs get the path without it.
    next(relay, form.expiring ? done : noting(done, 'path', splitTarget(found.onward)[0]));
  };
}
