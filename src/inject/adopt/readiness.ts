// The sidecar's readiness checks, from the pod's probes. The kubelet still asks those itself, so a
// check is derived only where it passes whenever its probe does.
import { parseDocument } from '../../config/document.js';
import { isRecord } from '../../config/shape.js';
import { PlimsollError } from '../../support/errors.js';
import { settingsOf } from '../settings.js';
import type { Workload } from '../workloads.js';
import { at, listAt, textAt, type Mapping } from '../yaml/data.js';
import { appsOf, numberIn } from './services.js';
import { addressVariablesOf } from './texts.js';

/** If the pod has no readiness probe, the check is that the app listens on one of `ports`. */
export function checksOf(workload: Workload, ports: readonly number[]): Mapping[] {
  const apps = appsOf(workload);
  // Such an app may listen on its pod's address alone, or expect that as the Host.
  if (apps.some((app) => addressVariablesOf(app).length > 0)) return [];
  const probes = apps.map((app) => app.readinessProbe).filter(isRecord);
  if (probes.length > 0) return probes.map((probe) => checkOf(workload, probe)).filter(isRecord);

  // Else the pod would be ready as soon as its sidecar is, which takes connections for the app.
  const connections = ports.map((port) => ({ type: 'tcp', address: `127.0.0.1:${port}` }));
  return ports.length > 1 ? [{ type: 'group', require: 'any', checks: connections }] : connections;
}

function checkOf(workload: Workload, probe: unknown): Mapping | undefined {
  const kind = ['httpGet', 'grpc', 'tcpSocket'].find((key) => at(probe, key)) ?? '';
  const action = at(probe, kind);
  const port = numberIn(workload, at(action, 'port'));
  if (port === undefined || at(action, 'host')) return undefined;
  const address = `127.0.0.1:${port}`;
  const given = (key: string, fallback: number): number => Number(at(probe, key)) || fallback;
  const rise = given('successThreshold', 1);
  const check = {
    ...(kind === 'httpGet' && requestOf(action, address)),
    ...(kind === 'grpc' && { type: 'grpc', address, service: literal(textAt(action, 'service')) }),
    ...(kind === 'tcpSocket' && { type: 'tcp', address }),
    interval: `${given('periodSeconds', 10)}s`,
    timeout: `${given('timeoutSeconds', 1)}s`,
    fall: given('failureThreshold', 3),
    rise: rise > 1 ? rise : undefined,
  };
  return isValid(check) ? check : undefined;
}

function requestOf(action: unknown, address: string): Mapping {
  const isSecure = at(action, 'scheme') === 'HTTPS';
  const path = (textAt(action, 'path') ?? '').replace(/^\/?/, '/');
  const all = listAt(action, 'httpHeaders').map(
    (header) => [textAt(header, 'name') ?? '', literal(textAt(header, 'value')) ?? ''] as const,
  );
  const host = all.find(([name]) => name.toLowerCase() === 'host');
  const headers = all.filter((header) => header !== host);
  return {
    url: literal(`${isSecure ? 'https' : 'http'}://${address}${path}`),
    tls: isSecure ? { verify: false } : undefined,
    host: host?.[1],
    headers: headers.length > 0 ? Object.fromEntries(headers) : undefined,
    expect: { status: '200-399' },
  };
}

/** Escapes `${`, so that it is not read as a variable. */
function literal(text: string | undefined): string | undefined {
  return text?.split('${').join('$${');
}

/** A probe may have a header or a threshold that a check cannot. */
function isValid(check: Mapping): boolean {
  try {
    settingsOf('', parseDocument('', JSON.stringify({ readiness: { checks: [check] } })));
    return true;
  } catch (error) {
    if (error instanceof PlimsollError) return false;
    throw error;
  }
}
