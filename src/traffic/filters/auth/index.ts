import type { SettingsOf } from '../../../config/schema/filters/index.js';
import { messageOf } from '../../../support/errors.js';
import type { Caller } from '../../../wire/http/caller.js';
import { filterFields, looseName, type Fields } from '../../../wire/http/fields.js';
import type { ResponseHead } from '../../../wire/http/message.js';
import { proxyStatusOf } from '../../../wire/http/refusal.js';
import type { Context, Done } from '../../exchange/context.js';
import { answer } from '../../exchange/download.js';
import { hold, turnAway } from '../../exchange/handler.js';
import { denial, type Filter, type Setup } from '../filter.js';
import { HeadRelay } from '../relay.js';
import { apiKeyScheme } from './api-key.js';
import { basicScheme } from './basic.js';
import { requestScheme } from './request.js';
import type { Denial, Pass } from './scheme.js';

const UNDECIDED = denial('auth', 500, 'the request could not be checked');

export function create(settings: SettingsOf<'auth'>, setup: Setup): Filter {
  const schemes = [
    settings.basic && basicScheme(settings.basic, setup),
    settings.apiKey && apiKeyScheme(settings.apiKey, setup),
    settings.request && requestScheme(settings.request, setup),
  ].filter((scheme) => scheme !== undefined);
  const reserved = new Set(
    schemes.flatMap(({ reservedHeaders }) => reservedHeaders.map(looseName)),
  );

  const authenticate = async (context: Context, signal: AbortSignal): Promise<Pass[] | Denial> => {
    const passes: Pass[] = [];
    // The headers that one scheme sets go to the next scheme, and to the app. A client's own
    // headers of those names are removed.
    context.edit((request) => ({
      ...request,
      fields: [
        ...filterFields(request.fields, (name) => !reserved.has(looseName(name))),
        ...passes.flatMap(({ fields }) => fields),
      ],
    }));
    try {
      for (const scheme of schemes) {
        const result = await scheme.authenticate(context, signal);
        if ('status' in result) return result;
        passes.push(result);
      }
      return passes;
    } catch (error) {
      if (!signal.aborted) setup.log.debug({ reason: messageOf(error) }, 'auth has failed');
      return UNDECIDED;
    }
  };

  return (next) => (client, context, done) => {
    const left = new AbortController();
    const resume = hold(client, context, done, () => left.abort());
    const goOn = (passes: Pass[] | Denial): void => {
      if (!Array.isArray(passes)) return deny(client, context, done, passes);
      const isNamed = passes.some(({ user, fields }) => user !== undefined || fields.length > 0);
      const user = passes.find((pass) => pass.user)?.user;
      context.identity = isNamed ? JSON.stringify(passes, ['user', 'fields']) : '';
      if (user) context.note('user', user);
      // The cache comes later on the request's way, so it never sees these.
      const cookies = passes.flatMap((pass) => pass.cookies ?? []);
      const withCookies = ({ fields }: ResponseHead): Fields => [...fields, ...cookies];
      next(cookies.length > 0 ? new HeadRelay(client, withCookies) : client, context, done);
    };
    void authenticate(context, left.signal).then((passes) => resume(() => goOn(passes)));
  };
}

function deny(client: Caller, context: Context, done: Done, { page, ...refusal }: Denial): void {
  if (!page) return turnAway(client, done, refusal);
  const own = ['Content-Length', String(page.body.length), 'Proxy-Status', proxyStatusOf(refusal)];
  const fields = [...(refusal.fields ?? []), ...page.fields, ...own];
  answer(client, context, done, { status: refusal.status, fields, refusal }, page.body);
}
