import type { SettingsOf } from '../../../config/schema/filters/index.js';
import { messageOf } from '../../../support/errors.js';
import { filterFields, looseName } from '../../../wire/http/fields.js';
import type { Refusal } from '../../../wire/http/refusal.js';
import type { Context } from '../../exchange/context.js';
import { hold, turnAway } from '../../exchange/handler.js';
import { denial, type Filter, type Setup } from '../filter.js';
import { apiKeyScheme } from './api-key.js';
import { basicScheme } from './basic.js';
import { requestScheme } from './request.js';
import type { Pass } from './scheme.js';

const UNDECIDED = denial('auth', 500, 'the request could not be checked');

export function create(settings: SettingsOf<'auth'>, setup: Setup): Filter {
  const schemes = [
    settings.basic && basicScheme(settings.basic, setup),
    settings.apiKey && apiKeyScheme(settings.apiKey, setup),
    settings.request && requestScheme(settings.request, setup),
  ].filter((scheme) => scheme !== undefined);
  const reserved = new Set(schemes.flatMap(({ sets }) => sets.map(looseName)));

  const judge = async (context: Context, signal: AbortSignal): Promise<Pass[] | Refusal> => {
    const passes: Pass[] = [];
    // What one scheme has found out goes to the next, and to the app. No client can say it for itself.
    context.edit((request) => ({
      ...request,
      fields: [
        ...filterFields(request.fields, (name) => !reserved.has(looseName(name))),
        ...passes.flatMap(({ fields }) => fields),
      ],
    }));
    try {
      for (const scheme of schemes) {
        const verdict = await scheme.judge(context, signal);
        if ('status' in verdict) return verdict;
        passes.push(verdict);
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
    const goOn = (passes: Pass[] | Refusal): void => {
      if (!Array.isArray(passes)) return turnAway(client, done, passes);
      const isNamed = passes.some(({ user, fields }) => user !== undefined || fields.length > 0);
      const user = passes.find((pass) => pass.user)?.user;
      context.identity = isNamed ? JSON.stringify(passes) : '';
      if (user) context.note('user', user);
      next(client, context, done);
    };
    void judge(context, left.signal).then((passes) => resume(() => goOn(passes)));
  };
}
