import type { SettingsOf } from '../../config/schema/filters/index.js';
import { isHopByHop } from '../../wire/http/fields.js';
import type { Filter } from './filter.js';
import { HeadRelay } from './relay.js';
import { editorOf } from './variables.js';

export function create({ set, add, remove, always }: SettingsOf<'responseHeaders'>): Filter {
  const passable = (headers: typeof set): typeof set =>
    new Map([...headers].filter(([name]) => !isHopByHop(name)));
  const change = editorOf({ set: passable(set), add: passable(add), remove });
  return (next) => (client, context, done) =>
    next(
      new HeadRelay(client, ({ fields, refusal }) =>
        refusal && !always ? fields : change(fields, client.request),
      ),
      context,
      done,
    );
}
