import type { ReadinessResult } from './item.js';
import { flatten, type Evaluation } from './readiness.js';

/** The text of `/readyz` or, in its `brief` form, of `/health_check`. */
export function renderText(
  { ready, results }: Evaluation,
  form: 'detail' | 'brief' = 'detail',
): string {
  const linesOf = ({ name, named, optional, members, [form]: text }: ReadinessResult): string[] => [
    `- ${named ? `${name}: ` : ''}${text}${optional ? ' (optional)' : ''}`,
    ...members.flatMap(linesOf).map((line) => `  ${line}`),
  ];
  const lines = results.flatMap(linesOf);
  return [...lines, ...(lines.length > 0 ? [''] : []), ready ? 'ok' : 'failed', ''].join('\n');
}

/** The text of `/readyz?verbose`, as the Kubernetes API server writes it. */
export function renderVerbose(
  { ready, results }: Evaluation,
  unknownExclusions: readonly string[],
): string {
  const lines = flatten(results).map(({ name, ok, optional, detail, excluded }) => {
    if (ok) return `[+]${name} ${excluded ? 'excluded: ok' : 'ok'}`;
    return `[-]${name} failed: ${detail}${optional ? ' (optional)' : ''}`;
  });
  if (unknownExclusions.length > 0) {
    const names = unknownExclusions.map((name) => JSON.stringify(name)).join(',');
    lines.push(`warn: some health checks cannot be excluded: no matches for ${names}`);
  }
  return [...lines, `readyz check ${ready ? 'passed' : 'failed'}`, ''].join('\n');
}

type HealthStatus = 'pass' | 'warn' | 'fail';

export interface HealthDocument {
  readonly status: HealthStatus;
  readonly checks: Readonly<Record<string, readonly { status: HealthStatus; output?: string }[]>>;
}

/** `application/health+json`. A check that fails without failing the pod is a warning. */
export function renderHealth({ ready, results }: Evaluation): HealthDocument {
  const failures = results.filter(({ ok, optional }) => !ok && !optional);
  const fatal = new Set(flatten(failures).filter(({ optional }) => !optional));
  const all = flatten(results).filter(({ excluded }) => !excluded);
  const checks = all.map((result): [string, HealthDocument['checks'][string]] => [
    result.name,
    [
      result.ok
        ? { status: 'pass' }
        : { status: fatal.has(result) ? 'fail' : 'warn', output: result.detail },
    ],
  ]);
  const whenReady = all.every(({ ok }) => ok) ? 'pass' : 'warn';
  return { status: ready ? whenReady : 'fail', checks: Object.fromEntries(checks) };
}
