import { addressOfUrl, isLoopback } from '../../wire/net/address.js';
import type { AddressedCheckConfig, ServerCheckConfig } from '../schema/check.js';
import type { Config } from '../schema/index.js';
import type { ReadinessCheckConfig } from '../schema/readiness.js';
import { forEachKnown, type Warn } from './warn.js';

export function checkWarnings(config: Config, warn: Warn): void {
  const visit = ({ name, subject, optional }: ReadinessCheckConfig, isRequired: boolean): void => {
    if (subject.type === 'group')
      return subject.checks.forEach((member) => visit(member, isRequired && !optional));
    warn(
      () =>
        isRequired &&
        !optional &&
        isShared(subject, config.readiness.target) &&
        `the readiness check ${name} waits on a shared dependency, so one fault there makes every pod unready at once; set optional: true`,
    );
  };
  forEachKnown(
    () => config.readiness.checks,
    (item) => visit(item, true),
  );
  warn(() => {
    const { target, checks } = config.readiness;
    if (!target || checks.some((item) => uses(item, target))) return false;
    const result = checks.length === 0 ? ', so the pod is always ready' : '';
    return `readiness.target is set, but no check uses it${result}; add a path to readiness.checks`;
  });
}

export function urlWarnings(config: Config, warn: Warn): void {
  const visit = ({ name, subject }: ReadinessCheckConfig): void =>
    subject.type === 'group'
      ? subject.checks.forEach(visit)
      : warn(() => unusedIn(`the readiness check ${name}`, subject));
  forEachKnown(() => config.readiness.checks, visit);
  forEachKnown(
    () => config.upstreams,
    ({ check }, name) =>
      warn(() => check && unusedIn(`the check of the upstream ${name}`, check.subject)),
  );
}

function uses({ subject }: ReadinessCheckConfig, target: URL): boolean {
  if (subject.type === 'group') return subject.checks.some((member) => uses(member, target));
  if (!('address' in subject)) return false;
  const { host, port } = addressOfUrl(target);
  return (
    subject.address.host === host && (subject.port !== undefined || subject.address.port === port)
  );
}

function isShared(check: AddressedCheckConfig, target: URL | undefined): boolean {
  if (!('address' in check)) return true;
  return !isLoopback(check.address) && check.address.host !== (target && addressOfUrl(target).host);
}

function unusedIn(place: string, check: AddressedCheckConfig | ServerCheckConfig): string | false {
  const unused = 'password' in check ? (check.url?.unused ?? []) : [];
  return unused.length > 0 && `${place} does not use these parts of its URL: ${unused.join(', ')}`;
}
