import type { SettingsOf } from '../../config/schema/filters/index.js';
import { isHopByHop } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { inRanges } from '../../wire/http/status.js';
import type { Filter } from './filter.js';
import { HeadRelay } from './relay.js';
import { editorOf } from './variables.js';

export function create(settings: SettingsOf<'responseHeaders'>): Filter {
  const { set, add, remove, statuses, always } = settings;
  const passable = (headers: typeof set): typeof set =>
    new Map([...headers].filter(([name]) => !isHopByHop(name)));
  const change = editorOf({
    set: passable(set),
    add: passable(add),
    default: passable(settings.default),
    remove,
  });
  const applies = ({ status, refusal }: ResponseHead): boolean =>
    (always || !refusal) && (!statuses || inRanges(status, statuses));
  return (next) => (client, context, done) =>
    next(
      new HeadRelay(client, (head) =>
        applies(head) ? change(head.fields, client.request) : head.fields,
      ),
      context,
      done,
    );
}
