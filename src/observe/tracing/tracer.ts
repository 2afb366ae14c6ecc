// Samples requests, and sends their spans by OTLP. Imported lazily, and only when tracing is on.
import {
  ROOT_CONTEXT,
  SpanKind,
  trace,
  TraceFlags,
  type Tracer as Source,
} from '@opentelemetry/api';
import { ExportResultCode } from '@opentelemetry/core';
import { OTLPTraceExporter as JsonExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { OTLPTraceExporter as ProtobufExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import { detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  ParentBasedSampler,
  TraceIdRatioBasedSampler,
  type SpanExporter,
} from '@opentelemetry/sdk-trace-base';
import { within } from '../../support/clock.js';
import { messageOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';
import { VERSION } from '../../support/version.js';
import type { Follower } from '../../traffic/exchange/context.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { TracingSettings } from './settings.js';
import { GETTER, PROPAGATOR, Spans, under } from './spans.js';

/** Spans that wait for the collector. Further ones are dropped. */
const MAX_QUEUED = 2048;
const MAX_TEXT = 256;
const SEND_EVERY_MS = 1000;
/** At a stop, a collector that does not answer is not waited for. */
const FLUSH_MS = 200;

export class Tracer {
  readonly #provider: BasicTracerProvider;
  readonly #spans: Source;

  constructor(
    settings: TracingSettings,
    pod: string,
    private readonly runtime: Runtime,
  ) {
    const { serviceName } = settings;
    const resource = resourceFromAttributes({
      'service.name': 'plimsoll',
      'service.instance.id': pod,
    })
      .merge(detectResources({ detectors: [envDetector] }))
      .merge(resourceFromAttributes(serviceName ? { 'service.name': serviceName } : {}));
    const batches = { maxQueueSize: MAX_QUEUED, scheduledDelayMillis: SEND_EVERY_MS };
    const root = new TraceIdRatioBasedSampler(settings.sample);
    this.#provider = new BasicTracerProvider({
      resource,
      sampler: settings.followsParent ? new ParentBasedSampler({ root }) : root,
      spanLimits: { attributeValueLengthLimit: MAX_TEXT },
      spanProcessors: [new BatchSpanProcessor(exporterFor(settings, runtime), batches)],
    });
    this.#spans = this.#provider.getTracer('plimsoll', VERSION);
  }

  /** Nothing for a request whose caller has chosen not to sample it. Its headers then pass as they are. */
  follow(request: IncomingRequest, upstream: string | undefined): Follower | undefined {
    const parent = PROPAGATOR.extract(ROOT_CONTEXT, request.fields, GETTER);
    const hop = this.#spans.startSpan('', { kind: SpanKind.SERVER }, parent);
    if (hop.isRecording())
      return new Spans(hop, request, upstream, this.#spans, this.runtime.clock);
    const flags = trace.getSpanContext(parent)?.traceFlags;
    if (flags !== undefined && !(flags & TraceFlags.SAMPLED)) return undefined;
    // The next hop must learn of this decision, or it would sample the request again.
    return {
      layer: (next) => (attempt, sent, receiver) =>
        next(attempt, under(hop, sent, request.fields), receiver),
      onOver: () => undefined,
    };
  }

  async close(): Promise<void> {
    await within(
      this.runtime.clock,
      FLUSH_MS,
      this.#provider.shutdown().catch(() => undefined),
    );
  }
}

/** Logs when the collector stops taking spans, and when it takes them again. */
function exporterFor({ url, protocol }: TracingSettings, { log }: Runtime): SpanExporter {
  const exporter = new (protocol === 'http/json' ? JsonExporter : ProtobufExporter)({
    url: url.href,
  });
  let isFailing = false;
  return {
    export: (spans, done) =>
      exporter.export(spans, (result) => {
        const fails = result.code !== ExportResultCode.SUCCESS;
        if (fails && !isFailing)
          log.warn(
            { collector: url.host, reason: messageOf(result.error) },
            'spans are being lost',
          );
        if (!fails && isFailing) log.info({ collector: url.host }, 'spans are taken again');
        isFailing = fails;
        done(result);
      }),
    shutdown: () => exporter.shutdown(),
  };
}
