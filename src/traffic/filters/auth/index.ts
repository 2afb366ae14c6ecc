import type { SettingsOf } from '../../../config/schema/filters/index.js';
import { messageOf } from '../../../support/errors.js';
import { filterFields, looseName } from '../../../wire/http/fields.js';
import type { Refusal } from '../../../wire/http/refusal.js';
import { turnAway, type Client } from '../../exchange/handler.js';
import type { Filter, FilterContext } from '../filter.js';
import { denial, hold, noting } from '../outcomes.js';
import { editing } from '../relay.js';
import { apiKeyScheme } from './api-key.js';
import { basicScheme } from './basic.js';
import { requestScheme } from './request.js';
import type { Pass } from './scheme.js';

const UNDECIDED = denial('auth', 500, 'the request could not be checked');

export function create(settings: SettingsOf<'auth'>, context: FilterContext): Filter {
  const schemes = [
    settings.basic && basicScheme(settings.basic, context),
    settings.apiKey && apiKeyScheme(settings.apiKey, context),
    settings.request && requestScheme(settings.request, context),
  ].filter((scheme) => scheme !== undefined);
  const reserved = new Set(schemes.flatMap(({ sets }) => sets.map(looseName)));

  const vouched = (client: Client, passes: readonly Pass[]): Client => {
    const told = passes.flatMap(({ fields }) => fields);
    const relay = editing(client, (request) => ({
      ...request,
      fields: [...filterFields(request.fields, (name) => !reserved.has(looseName(name))), ...told],
    }));
    const isNamed = passes.some(({ user, fields }) => user !== undefined || fields.length > 0);
    relay.identity = isNamed ? JSON.stringify(passes) : '';
    return relay;
  };

  const judge = async (client: Client, signal: AbortSignal): Promise<Pass[] | Refusal> => {
    const passes: Pass[] = [];
    try {
      for (const scheme of schemes) {
        const verdict = await scheme.judge(vouched(client, passes), signal);
        if ('status' in verdict) return verdict;
        passes.push(verdict);
      }
      return passes;
    } catch (error) {
      if (!signal.aborted) context.log.debug({ reason: messageOf(error) }, 'auth has failed');
      return UNDECIDED;
    }
  };

  return (next) => (client, done) => {
    const left = new AbortController();
    hold(client, done, () => left.abort());
    void judge(client, left.signal).then((passes) => {
      if (left.signal.aborted) return;
      if (!Array.isArray(passes)) return turnAway(client, done, passes);
      const user = passes.find((pass) => pass.user)?.user;
      next(vouched(client, passes), user ? noting(done, 'user', user) : done);
    });
  };
}
