import type { SettingsOf } from '../../config/schema/filters/index.js';
import { fieldValue, filterFields } from '../../wire/http/fields.js';
import { isGrpc } from '../../wire/http/grpc.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Client } from '../exchange/handler.js';
import type { Filter } from './filter.js';
import { Page } from './page.js';
import { ClientRelay } from './relay.js';

/** What describes the body that is replaced. `Retry-After`, a challenge and the like stay. */
const OF_THE_BODY = /^(content-(?!security-policy)|(etag|last-modified|trailer)$|.*digest$)/;

type Pages = ReadonlyMap<number, { readonly page: Page; readonly intercept: boolean }>;

export function create(settings: SettingsOf<'errors'>): Filter {
  const pages: Pages = new Map(
    Array.from(settings, ([status, config]) => [
      Number(status),
      { page: new Page(config), intercept: config.intercept },
    ]),
  );
  return (next) => (client, done) =>
    next(isGrpc(client.request) ? client : new Replacing(client, pages), done);
}

class Replacing extends ClientRelay {
  constructor(
    client: Client,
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
      (name) => !OF_THE_BODY.test(name) && fieldValue(own, name) === undefined,
    );
    this.answerInstead({ status, fields: [...kept, ...own], refusal }, page.body);
  }
}
