import { turnAway } from '../exchange/handler.js';
import { denial, type Filter } from './filter.js';

const NOT_FOUND = denial('internal', 404, 'there is nothing here');

export function create(): Filter {
  return (next) => (client, context, done) =>
    context.redirects > 0 ? next(client, context, done) : turnAway(client, done, NOT_FOUND);
}
