import { unescape } from 'node:querystring';
import type { FleetView } from '../status/view.js';
import type { Observer } from '../status/observer.js';
import type { Status } from '../status/status.js';
import { json, type Page, type Pages } from '../../wire/http1/site.js';

const HISTORY = /^GET \/api\/upstreams\/([^/]+)\/history$/;
/** The address of a Unix socket has slashes of its own. */
const DRAIN = /^(?:PUT|DELETE) \/api\/upstreams\/([^/]+)\/backends\/(.+)\/drain$/;

export interface ApiSources {
  readonly status: () => Promise<Status>;
  readonly fleets: () => ReadonlyMap<string, FleetView>;
  /** Sends callers elsewhere, ahead of a stop. */
  readonly retire: () => void;
  /** Removes the cached answers under a path, and gives their number. */
  readonly purge: (prefix: string) => number;
}

/** All under `/api/`. Only PUT and DELETE change anything, and no browser sends those uninvited. */
export function apiPages({ status, fleets, retire, purge }: ApiSources, observer: Observer): Pages {
  const withFleet = (name: string, answer: (fleet: FleetView) => Page): Page => {
    const fleet = fleets().get(unescape(name));
    return fleet ? answer(fleet) : { status: 404, body: 'there is no such upstream\n' };
  };

  const setDrained = (fleet: FleetView, address: string, drained: boolean): Page => {
    const backend = fleet.upstream.find(address);
    if (!backend) return { status: 404, body: `${fleet.name} has no such backend\n` };
    const reason = `${drained ? 'drained' : 'restored'} by an operator`;
    fleet.upstream.update(backend, { drained }, reason);
    return json(observer.upstream(fleet).backends.find((each) => each.address === address));
  };

  return async ({ method, path, query }) => {
    const request = `${method} ${path}`;
    if (request === 'GET /api/status') return json(await status());
    if (request === 'GET /api/upstreams') return json(observer.upstreams());
    if (request === 'PUT /api/prestop') {
      retire();
      return { status: 200, body: 'ok\n' };
    }
    if (request === 'DELETE /api/cache') {
      const prefix = query.get('prefix') ?? '/';
      const isPlain =
        /^\/[^?#*]*$/.test(prefix) && [...query.keys()].every((key) => key === 'prefix');
      if (!isPlain)
        return { status: 400, body: 'this takes only prefix=/PATH, with no query or *\n' };
      return json({ purged: purge(prefix.replace(/[^!-~]+/g, encodeURI)) });
    }

    const [, charted] = HISTORY.exec(request) ?? [];
    if (charted) {
      const addresses = new Set(query.getAll('backend'));
      return withFleet(charted, (fleet) => json(observer.history(fleet, addresses)));
    }
    const [, name, address = ''] = DRAIN.exec(request) ?? [];
    if (!name) return undefined;
    return withFleet(name, (fleet) => setDrained(fleet, unescape(address), method === 'PUT'));
  };
}
