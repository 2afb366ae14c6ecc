import { httpUrl, percentage, text } from '../formats.js';
import { optional, section, type Infer } from '../shape.js';

export const tracing = section({
  endpoint: optional(
    httpUrl,
    "A collector's OTLP/HTTP address. Default: `OTEL_EXPORTER_OTLP_ENDPOINT`. With neither, tracing is off.",
  ),
  sample: optional(
    percentage,
    'The share of requests with no trace that begin one. Default: by `OTEL_TRACES_SAMPLER`, else 1%.',
  ),
  serviceName: optional(text, 'Default: `OTEL_SERVICE_NAME`, else `plimsoll`.'),
});

export type TracingConfig = Infer<typeof tracing>;
