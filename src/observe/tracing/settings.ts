// Whether spans are sent, and where: by the configuration, else by OpenTelemetry's variables.
import type { TracingConfig } from '../../config/schema/tracing.js';
import type { Environment } from '../../support/runtime.js';

const DEFAULT_SAMPLE = 0.01;

export interface TracingSettings {
  readonly url: URL;
  readonly protocol: 'http/json' | 'http/protobuf';
  readonly sample: number;
  /** Whether a caller's decision to sample, or not to, is followed. */
  readonly followsParent: boolean;
  readonly serviceName: string | undefined;
}

/** Nothing if tracing is off. A text if it is asked for but cannot be had, which says why. */
export function tracingSettings(
  config: TracingConfig,
  env: Environment,
): TracingSettings | string | undefined {
  const variable = (name: string): string | undefined =>
    [env[`OTEL_${name}`]?.trim()].find(Boolean);
  if (variable('SDK_DISABLED')?.toLowerCase() === 'true' || variable('TRACES_EXPORTER') === 'none')
    return undefined;
  const withPath = (base?: string): string | undefined =>
    base?.replace(/(\/v1\/traces)?\/?$/, '/v1/traces');
  const url =
    withPath(config.endpoint?.href) ??
    variable('EXPORTER_OTLP_TRACES_ENDPOINT') ??
    withPath(variable('EXPORTER_OTLP_ENDPOINT'));
  if (url === undefined) return undefined;
  if (!/^https?:\/\//.test(url) || !URL.canParse(url))
    return 'tracing is off, since OTEL_EXPORTER_OTLP_ENDPOINT is no URL such as http://collector:4318';

  const protocol =
    variable('EXPORTER_OTLP_TRACES_PROTOCOL') ?? variable('EXPORTER_OTLP_PROTOCOL') ?? 'http/json';
  if (protocol !== 'http/json' && protocol !== 'http/protobuf')
    return 'tracing is off, since OTEL_EXPORTER_OTLP_PROTOCOL is neither http/json nor http/protobuf';

  const sampler = variable('TRACES_SAMPLER')?.toLowerCase() ?? 'parentbased_';
  const ratio = Number(variable('TRACES_SAMPLER_ARG') ?? 1);
  const shares: Partial<Record<string, number>> = {
    always_on: 1,
    always_off: 0,
    traceidratio: ratio >= 0 ? ratio : 1,
  };
  return {
    url: new URL(url),
    protocol,
    sample: config.sample ?? shares[sampler.replace('parentbased_', '')] ?? DEFAULT_SAMPLE,
    followsParent: sampler.startsWith('parentbased_'),
    serviceName: config.serviceName ?? variable('SERVICE_NAME'),
  };
}
