import { extname } from 'node:path';
import { contentType } from 'mime-types';
import type { SettingsOf } from '../../../config/schema/filters/index.js';
import { codeOf } from '../../../support/errors.js';
import type { Caller } from '../../../wire/http/caller.js';
import type { Fields } from '../../../wire/http/fields.js';
import { normalizedPath, splitTarget } from '../../../wire/http/target.js';
import type { Context, Done, Handler } from '../../exchange/context.js';
import { answer } from '../../exchange/download.js';
import { hold, turnAway } from '../../exchange/handler.js';
import { partFor } from '../conditions.js';
import { denial, type Filter, type Setup } from '../filter.js';
import { find, nameOf, type Found, type OpenFile } from './folder.js';
import { sendFile } from './send.js';

const NOT_FOUND = denial('files', 404, 'there is no such file');
const WRONG_METHOD = denial('files', 405, 'files can only be read', ['Allow', 'GET, HEAD']);

export function create(settings: SettingsOf<'files'>, setup: Setup): Filter {
  const { root, index, fallback, passMissing } = settings;
  const { route } = setup;
  // Such a rewrite is undone in a redirect, which must therefore name the path as it is here.
  const isMoved = route.rewrite?.prefix !== undefined && route.match.exact === undefined;
  /**
   * Whether the rewrite added a trailing slash, as from `/docs` to `/`. The index's relative links
   * would then break without a redirect.
   */
  const hasGainedSlash = (context: Context): boolean =>
    isMoved && endsInSlash(context.edited.target) && !endsInSlash(context.request.target);

  const lookUp = async (target: string): Promise<Found> => {
    const name = nameOf(normalizedPath(target));
    if (name === undefined) return 'missing';
    if (!name.endsWith('/')) return find(root, name);
    const found = await find(root, name + index);
    return found === 'folder' ? 'missing' : found;
  };

  const lookUpOrFallback = async (target: string): Promise<Found> => {
    const found = await lookUp(target);
    if (found !== 'missing' || fallback === undefined) return found;
    const substitute = await lookUp(fallback);
    return substitute === 'folder' ? 'missing' : substitute;
  };

  const serve = (
    found: Found,
    client: Caller,
    context: Context,
    done: Done,
    next: Handler,
  ): void => {
    const { request } = context;
    if (found === 'missing')
      return passMissing ? next(client, context, done) : turnAway(client, done, NOT_FOUND);
    if (found === 'folder') {
      const { target } = isMoved ? context.edited : request;
      const fields = ['Location', withSlash(target), 'Content-Length', '0'];
      return answer(client, context, done, { status: 301, fields });
    }
    const part = partFor(request, fieldsOf(found), found.stats.size);
    sendFile(found.handle, part, client, context, done);
  };

  return (next) => (client, context, done) => {
    const { method, upgrade } = context.request;
    if (passMissing && upgrade !== undefined) return next(client, context, done);
    if (method !== 'GET' && method !== 'HEAD')
      return passMissing ? next(client, context, done) : turnAway(client, done, WRONG_METHOD);
    if (hasGainedSlash(context) && !passMissing)
      return serve('folder', client, context, done, next);
    const resume = hold(client, context, done);
    lookUpOrFallback(context.edited.target).then(
      (found) => {
        const isServed = resume(() => serve(found, client, context, done, next));
        if (!isServed && typeof found === 'object') found.handle.close().catch(() => undefined);
      },
      (error: unknown) => {
        const code = codeOf(error) ?? 'error';
        const status = code === 'EACCES' ? 403 : 500;
        resume(() =>
          turnAway(client, done, denial('files', status, `cannot read the file (${code})`)),
        );
      },
    );
  };
}

function fieldsOf({ name, stats: { size, mtime } }: OpenFile): Fields {
  return Object.entries({
    'Content-Type': contentType(extname(name)) || 'application/octet-stream',
    'Content-Length': String(size),
    'Last-Modified': mtime.toUTCString(),
    ETag: `"${mtime.getTime().toString(16)}-${size.toString(16)}"`,
    'Accept-Ranges': 'bytes',
  }).flat();
}

function endsInSlash(target: string): boolean {
  return normalizedPath(target).endsWith('/');
}

/** Normalised, since a browser takes what follows two slashes, or a backslash, for a host. */
function withSlash(target: string): string {
  const [, query] = splitTarget(target);
  const path = normalizedPath(target).replaceAll('\\', '%5C').replace(/\/?$/, '/');
  return query ? `${path}?${query}` : path;
}
