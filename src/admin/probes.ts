import type { Readiness } from '../readiness/readiness.js';
import { renderText } from '../readiness/render.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Page, Pages } from './site.js';

export interface ProbeSources {
  readonly started: () => boolean;
  readonly readiness: Readiness;
  readonly metrics: Metrics;
}

/** What the kubelet and Prometheus read. */
export function probePages({ started, readiness, metrics }: ProbeSources): Pages {
  const readinessPage = async (failure: number): Promise<Page> => {
    const round = await readiness.current();
    return { status: round.ready ? 200 : failure, body: renderText(round) };
  };

  return async ({ path }) => {
    switch (path) {
      case '/livez':
        return { status: 200, body: 'ok\n' };
      case '/startupz':
        return started() ? { status: 200, body: 'ok\n' } : { status: 503, body: 'starting\n' };
      case '/readyz':
        return readinessPage(503);
      case '/health_check':
        return readinessPage(500);
      case '/metrics':
        return { status: 200, type: metrics.contentType, body: await metrics.render() };
      default:
        return undefined;
    }
  };
}
