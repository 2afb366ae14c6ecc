import { delay, statusRange, text } from '../../config/formats.js';
import { ValidationError } from '../../config/mistake.js';
import { list, optional, section } from '../../config/shape.js';
import { json, type Page, type Pages } from '../../wire/http1/site.js';
import type { Tap } from './tap.js';

const FILTER = section({
  upstream: optional(text, 'Only requests that go to it.'),
  status: optional(list(statusRange), 'Only those with one of these.'),
  'slower-than': optional(delay, 'Only those that took at least this long.'),
});

const GONE: Page = { status: 410, body: 'this tap has expired; open another\n' };

/** `PUT /api/tap` opens a tap, `GET /api/tap/ID` collects from it, and `DELETE` closes it. */
export function tapPages(tap: Tap, upstreams: () => readonly string[]): Pages {
  const open = (query: URLSearchParams): Page => {
    const given = { ...Object.fromEntries(query), status: query.get('status')?.split(',') };
    const filter = FILTER.read(given, { env: undefined, folder: '.', upstreams: [] });
    const { upstream, status: statuses, 'slower-than': slowerThanMs } = filter;
    if (upstream !== undefined && !upstreams().includes(upstream))
      return {
        status: 400,
        body: `upstream: there is none of this name; known: ${upstreams().join(', ')}\n`,
      };
    const id = tap.open({ upstream, statuses, slowerThanMs });
    return id ? json({ id }) : { status: 429, body: 'too many taps are open\n' };
  };

  return ({ method, path, query }) => {
    const [isTap, id] = /^\/api\/tap(?:\/([\w-]+))?$/.exec(path) ?? [];
    if (!isTap) return undefined;
    if (id && method === 'GET') {
      const batch = tap.collect(id);
      return batch ? json(batch) : GONE;
    }
    if (id && method === 'DELETE') {
      tap.close(id);
      return json({});
    }
    try {
      return !id && method === 'PUT' ? open(query) : undefined;
    } catch (error) {
      if (error instanceof ValidationError) return { status: 400, body: `${error.message}\n` };
      throw error;
    }
  };
}
