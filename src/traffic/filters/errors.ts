import type { SettingsOf } from '../../config/schema/filters/index.js';
import type { Caller } from '../../wire/http/caller.js';
import { fieldValue, filterFields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Filter } from './filter.js';
import { describesBody, Page } from './page.js';
import { ReplacingRelay } from './relay.js';

type Pages = ReadonlyMap<number, { readonly page: Page; readonly intercept: boolean }>;

export function create(settings: SettingsOf<'errors'>): Filter {
  const pages: Pages = new Map(
    Array.from(settings, ([status, config]) => [
      Number(status),
      { page: new Page(config), intercept: config.intercept },
    ]),
  );
  return (next) => (client, context, done) => {
    if (context.isGrpc) return next(client, context, done);
    const relay = new ErrorPages(client, pages);
    next(relay, context, (result) => relay.conclude(context, done, result));
  };
}

class ErrorPages extends ReplacingRelay {
  constructor(
    client: Caller,
    private readonly pages: Pages,
  ) {
    super(client);
  }

  override respond(head: ResponseHead): void {
    const { status, refusal } = head;
    const { page, intercept } = this.pages.get(status) ?? {};
    if (!page || !(refusal ?? intercept)) return super.respond(head);
    const own = page.fieldsFor(this.request);
    const kept = filterFields(
      head.fields,
      (name) => !describesBody(name) && fieldValue(own, name) === undefined,
    );
    this.answerInstead({ status, fields: [...kept, ...own], refusal }, page.body);
  }
}
