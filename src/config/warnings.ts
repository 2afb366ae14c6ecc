import type { AimedCheckConfig, ServerCheckConfig } from './schema/check.js';
import type { Config } from './schema/index.js';
import type { ItemConfig } from './schema/readiness.js';

/** What is allowed in a configuration, but may not do what its author thinks. */
export function warningsOf({ readiness, upstreams }: Config): string[] {
  const ofItem = ({ name, subject }: ItemConfig): string[] =>
    subject.type === 'group'
      ? subject.checks.flatMap(ofItem)
      : unusedIn(`the readiness check ${name}`, subject);
  return [
    ...readiness.checks.flatMap(ofItem),
    ...[...upstreams].flatMap(([name, { check }]) =>
      check ? unusedIn(`the check of the upstream ${name}`, check.subject) : [],
    ),
  ];
}

function unusedIn(place: string, check: AimedCheckConfig | ServerCheckConfig): string[] {
  const unused = 'password' in check ? (check.url?.unused ?? []) : [];
  return unused.length > 0
    ? [`${place} does not use these parts of its URL: ${unused.join(', ')}`]
    : [];
}
