import type { HeadersConfig } from '../../config/schema/filters/headers.js';
import type { SettingsOf } from '../../config/schema/filters/index.js';
import { withoutField } from '../../wire/http/fields.js';
import { grpcWebTypeOf } from '../../wire/http/grpc.js';
import { normalizedPath } from '../../wire/http/target.js';
import { answer } from '../exchange/download.js';
import { turnAway } from '../exchange/handler.js';
import { denial, type Filter, type Setup } from './filter.js';
import { Page } from './page.js';
import { withCaptures } from './rewrite.js';

export function create(settings: SettingsOf<'respond'>, { route }: Setup): Filter {
  const { status, headers } = settings;
  const { regex } = route.match;
  const page = new Page(settings);
  const refusal = denial('respond', status, `the route answers ${status}`);
  // An error with no page of its own can get one from `errors`.
  const isBare = status >= 400 && page.body.length === 0;

  return () => (client, context, done) => {
    const { request } = context;
    if (status >= 400 && (context.isGrpc || grpcWebTypeOf(request)))
      return turnAway(client, done, refusal);
    const captures = regex?.captures(normalizedPath(request.target));
    const all = page.fieldsFor(request, captures && filled(headers, captures));
    const fields = status === 204 || status === 304 ? withoutField(all, 'content-length') : all;
    answer(
      client,
      context,
      done,
      { status, fields, refusal: isBare ? refusal : undefined },
      page.body,
    );
  };
}

function filled(headers: HeadersConfig, captures: readonly string[]): HeadersConfig {
  return new Map(
    Array.from(headers, ([name, template]) => [
      name,
      template.map((part) => (typeof part === 'string' ? withCaptures(part, captures) : part)),
    ]),
  );
}
