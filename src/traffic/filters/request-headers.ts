import type { SettingsOf } from '../../config/schema/filters/index.js';
import type { Filter } from './filter.js';
import { editorOf } from './variables.js';

export function create(settings: SettingsOf<'requestHeaders'>): Filter {
  const change = editorOf(settings);
  return (next) => (client, context, done) => {
    context.edit((request) => ({ ...request, fields: change(request.fields, client.request) }));
    next(client, context, done);
  };
}
