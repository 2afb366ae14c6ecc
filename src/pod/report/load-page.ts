import type { Page } from '../../wire/http1/site.js';
import { formatLoad } from '../../fleet/load/number.js';
import { orcaText, TEXT_FIELD } from '../../fleet/load/orca.js';
import { messageOf } from '../../support/errors.js';
import type { RateLimit } from './rate-limit.js';
import type { Reporter } from './reporter.js';

export function isLoadPath(path: string): boolean {
  return /^\/load_average\/(\?|$)/.test(path);
}

export interface Poll {
  readonly client: string;
  readonly asksForOrca: boolean;
}

/** `/load_average/`: a bare number that any client can read, and more for one that asks. */
export async function loadPage(
  reporter: Reporter | undefined,
  limit: RateLimit,
  { client, asksForOrca }: Poll,
): Promise<Page> {
  if (!reporter)
    return { status: 404, body: "there is no true signal of this pod's load; see report.source\n" };
  const allowed = limit.allows(client);
  const tooMany = { status: 429, body: 'too many polls (report.rateLimit)\n' };
  // A live count is cheaper than the 429 itself, so it rides on the 429. Callers that share an
  // address thus still get it.
  if (!allowed && !(asksForOrca && reporter.live)) return tooMany;
  try {
    const { load, metrics } = await reporter.current();
    const orca = asksForOrca ? { [TEXT_FIELD]: orcaText(metrics) } : undefined;
    if (!allowed) return { ...tooMany, headers: orca };
    const maxAge = asksForOrca && reporter.live ? 0 : 1;
    return {
      status: 200,
      body: `${formatLoad(load)}\n`,
      headers: { 'Cache-Control': `max-age=${maxAge}`, ...orca },
    };
  } catch (error) {
    // Callers then keep the last number, and ask less often.
    return { status: 503, body: `${messageOf(error)}\n` };
  }
}
