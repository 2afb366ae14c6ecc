import type { SettingsOf } from '../../config/schema/filters/index.js';
import type { Filter } from './filter.js';
import { editing } from './relay.js';
import { editorOf } from './variables.js';

export function create(settings: SettingsOf<'requestHeaders'>): Filter {
  const change = editorOf(settings);
  return (next) => (client, done) =>
    next(
      editing(client, (request) => ({
        ...request,
        fields: change(request.fields, client.request),
      })),
      done,
    );
}
