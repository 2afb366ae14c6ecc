import type { Observer } from '../status/observer.js';
import type { Runtime } from '../../support/runtime.js';
import { apiPages, type ApiSources } from './api.js';
import { NO_TOKEN, refusalFor, type AdminAccess } from './guard.js';
import type { Tap } from './tap.js';
import { tapPages } from './tap-pages.js';
import { Site, type Page, type Pages } from '../../wire/http1/site.js';

/** The admin port: the status page and the API, behind one guard. */
export function adminSite(
  access: () => AdminAccess,
  sources: ApiSources & { readonly tap: Tap; readonly tappable: () => readonly string[] },
  observer: Observer,
  runtime: Runtime,
): Site {
  const [api, taps] = [apiPages(sources, observer), tapPages(sources.tap, sources.tappable)];
  const pages: Pages = (visit) => {
    const refusal = refusalFor(visit.request, access());
    if (visit.method !== 'GET' || visit.path !== '/') return refusal ?? taps(visit) ?? api(visit);
    // The page holds no data, and is where a browser is asked for the token.
    return refusal && refusal !== NO_TOKEN ? refusal : statusPage(refusal);
  };
  return new Site(pages, runtime, ['PUT', 'DELETE']);
}

async function statusPage(challenge: Page | undefined): Promise<Page> {
  const { html, contentSecurityPolicy } = await import('../status/page/index.html');
  return {
    status: challenge?.status ?? 200,
    type: 'text/html; charset=utf-8',
    headers: { 'Content-Security-Policy': contentSecurityPolicy, ...challenge?.headers },
    body: html,
  };
}
