import { unescape } from 'node:querystring';
import type { Readiness } from '../../pod/readiness/readiness.js';
import { renderHealth, renderText, renderVerbose } from '../../pod/readiness/render.js';
import { METRICS_TYPE, renderMetrics, type Snapshot } from '../telemetry/metrics.js';
import { fieldValue } from '../../wire/http/fields.js';
import { json, type Page, type Pages, type PageRequest } from '../../wire/http1/site.js';

const HEALTH_JSON = 'application/health+json';

const READYZ = { failure: 503, form: 'detail' } as const;
const HEALTH_CHECK = { failure: 500, form: 'brief' } as const;

export interface ProbeSources {
  readonly started: () => boolean;
  readonly readiness: Readiness;
  readonly snapshot: () => Promise<Snapshot>;
}

/** What the kubelet and Prometheus read. */
export function probePages({ started, readiness, snapshot }: ProbeSources): Pages {
  return async (visit) => {
    switch (visit.path) {
      case '/livez':
        return { status: 200, body: 'ok\n' };
      case '/startupz':
        return started() ? { status: 200, body: 'ok\n' } : { status: 503, body: 'starting\n' };
      case '/readyz':
        return readinessPage(readiness, visit, READYZ);
      case '/health_check':
        return readinessPage(readiness, visit, HEALTH_CHECK);
      case '/metrics':
        return { status: 200, type: METRICS_TYPE, body: await renderMetrics(await snapshot()) };
      default: {
        const [, name] = /^\/readyz\/(.*)$/.exec(visit.path) ?? [];
        // With nothing after the slash, it is the whole readiness, and never the check of `/`.
        return name === undefined
          ? undefined
          : readinessPage(readiness, visit, READYZ, unescape(name));
      }
    }
  };
}

async function readinessPage(
  readiness: Readiness,
  { query, request }: PageRequest,
  { failure, form }: typeof READYZ | typeof HEALTH_CHECK,
  only = '',
): Promise<Page | undefined> {
  const exclusions = query.getAll('exclude');
  const excluded = new Set(exclusions.flatMap((name) => readiness.nameOf(name) ?? []));
  const round = await (only ? readiness.only(only) : readiness.current(excluded));
  if (!round) return undefined;

  const status = round.ready ? 200 : failure;
  const headers = { Vary: 'Accept' };
  if (
    /application\/health\+json(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i.test(
      fieldValue(request.fields, 'accept') ?? '',
    )
  ) {
    return { ...json(renderHealth(round), status, HEALTH_JSON), headers };
  }
  const unknown = exclusions.filter((name) => !readiness.nameOf(name));
  return {
    status,
    headers,
    body: query.has('verbose') ? renderVerbose(round, unknown) : renderText(round, form),
  };
}
