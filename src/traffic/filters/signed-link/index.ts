import type { SettingsOf } from '../../../config/schema/filters/index.js';
import { isSameSecret } from '../../../support/secrets.js';
import { splitTarget } from '../../../wire/http/target.js';
import { clientIpOf } from '../../exchange/forwarded.js';
import { turnAway } from '../../exchange/handler.js';
import { denial, type Filter, type Setup } from '../filter.js';
import { formOf } from './forms.js';

const UNSIGNED = denial('signedLink', 403, 'the link is not signed, or not rightly');
const EXPIRED = denial('signedLink', 410, 'the link has expired');

export function create(settings: SettingsOf<'signedLink'>, { route }: Setup): Filter {
  const form = formOf(settings, route.match.prefix);
  return (next) => (client, context, done) => {
    const { request } = context;
    const found = form.read(request.target);
    if (!found) return turnAway(client, done, UNSIGNED);
    const link = { ...found, client: clientIpOf(request) };
    const signs = (secret: string): boolean =>
      isSameSecret(found.signature, form.signatureOf(link, secret));
    if (!settings.secret.some(signs)) return turnAway(client, done, UNSIGNED);
    if (form.expiring && Number(link.expires) < Math.floor(Date.now() / 1000))
      return turnAway(client, done, EXPIRED);
    context.request = { ...request, target: found.onward };
    // A hash in the path is as good as a password, so logs get the path without it.
    if (!form.expiring) context.note('path', splitTarget(found.onward)[0]);
    next(client, context, done);
  };
}
