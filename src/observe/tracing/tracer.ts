// Spans by OTLP: one for each hop, and one for each try. Imported lazily, and only when tracing is on.
import {
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  TraceFlags,
  type Span,
  type Tracer as Spans,
} from '@opentelemetry/api';
import { ExportResultCode, parseTraceParent } from '@opentelemetry/core';
import { OTLPTraceExporter as JsonExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { OTLPTraceExporter as ProtobufExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import { detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import {
  AlwaysOnSampler,
  BasicTracerProvider,
  BatchSpanProcessor,
  type SpanExporter,
} from '@opentelemetry/sdk-trace-base';
import { within } from '../../support/clock.js';
import { messageOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';
import { VERSION } from '../../support/version.js';
import { clientOf } from '../../traffic/exchange/forwarded.js';
import type { Follower } from '../../traffic/exchange/context.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue, withoutField } from '../../wire/http/fields.js';
import { isGrpc } from '../../wire/http/grpc.js';
import { endingOf, safePathOf, type Step } from '../telemetry/tries.js';
import { describeCall, markCall } from './grpc-spans.js';
import type { TracingSettings } from './settings.js';

/** Spans that wait for the collector. Further ones are dropped. */
const MAX_QUEUED = 2048;
const MAX_TEXT = 256;
const SEND_EVERY_MS = 1000;
/** At a stop, a collector that does not answer is not waited for. */
const FLUSH_MS = 200;
const METHODS = /^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT|TRACE|QUERY)$/;

export class Tracer {
  readonly #provider: BasicTracerProvider;
  readonly #spans: Spans;

  constructor(
    private readonly settings: TracingSettings,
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
    this.#provider = new BasicTracerProvider({
      resource,
      // `follow` decides, so that a request which is not sampled costs no span.
      sampler: new AlwaysOnSampler(),
      spanLimits: { attributeValueLengthLimit: MAX_TEXT },
      spanProcessors: [new BatchSpanProcessor(exporterFor(settings, runtime), batches)],
    });
    this.#spans = this.#provider.getTracer('plimsoll', VERSION);
  }

  /** Nothing for a request that is not sampled, whose headers then pass as they are. */
  follow(request: IncomingRequest, upstream: string | undefined): Follower | undefined {
    const { clock, random } = this.runtime;
    const parent = parseTraceParent(fieldValue(request.fields, 'traceparent') ?? '');
    const isSampled =
      parent && this.settings.followsParent
        ? parent.traceFlags & TraceFlags.SAMPLED
        : random() < this.settings.sample;
    if (!isSampled) return undefined;

    const method = METHODS.test(request.method) ? request.method : '_OTHER';
    const call = isGrpc(request) ? describeCall(request.target) : undefined;
    const attributes = {
      'http.request.method': method,
      'plimsoll.upstream': upstream,
      ...call?.attributes,
    };
    const hop = this.#spans.startSpan(
      call?.name ?? (upstream ? `${method} ${upstream}` : method),
      { kind: SpanKind.SERVER, attributes: { ...attributes, 'client.address': clientOf(request) } },
      parent ? trace.setSpanContext(ROOT_CONTEXT, { ...parent, isRemote: true }) : ROOT_CONTEXT,
    );
    const [startMs, startedAt] = [clock.now(), Date.now()];
    const steps: (Step & { readonly span: Span })[] = [];
    return {
      layer: (next) => (attempt, sent, receiver) => {
        const { lease, isCopy } = attempt;
        const { address, endpoint } = lease.backend;
        const atMs = clock.now();
        const own = {
          'server.address': address.host,
          'server.port': address.port,
          'plimsoll.backend.pod': endpoint.pod,
          'plimsoll.try': steps.length + 1,
          'plimsoll.hedge': isCopy || undefined,
        };
        const span = this.#spans.startSpan(
          call?.name ?? method,
          {
            kind: SpanKind.CLIENT,
            attributes: { ...attributes, ...own },
            startTime: startedAt + atMs - startMs,
          },
          trace.setSpan(ROOT_CONTEXT, hop),
        );
        steps.push({ lease, atMs, isCopy, span });
        const { traceId, spanId } = span.spanContext();
        // A state belongs to the trace that came with it.
        const fields = withoutField(
          parent ? sent.fields : withoutField(sent.fields, 'tracestate'),
          'traceparent',
        );
        fields.push('traceparent', `00-${traceId}-${spanId}-01`);
        return next(attempt, { ...sent, fields }, receiver);
      },
      onOver(result, notes, grpcCode) {
        const nowMs = clock.now();
        const { status, refusal, backend } = result;
        for (const step of steps) {
          const ending = endingOf(step, steps, nowMs);
          // The try that answered lasts for as long as its body does.
          const hasServed =
            ending.status !== undefined &&
            step.lease ===
              steps.findLast(({ lease }) => lease.backend.address.text === backend)?.lease;
          // Its lease has the HTTP status that a gRPC error counts as, and not the one that was sent.
          const servedCode = hasServed && !refusal ? grpcCode : undefined;
          step.span.setAttributes({
            'http.response.status_code': servedCode ? status : ending.status,
            'plimsoll.outcome': ending.error,
          });
          if (servedCode) markCall(step.span, SpanKind.CLIENT, servedCode);
          else if (ending.isFailure)
            step.span.setStatus({ code: SpanStatusCode.ERROR, message: ending.error });
          step.span.end(startedAt + (hasServed ? nowMs : step.atMs + ending.ms) - startMs);
        }
        hop.setAttributes({
          'url.path': safePathOf(request, notes),
          'http.response.status_code': status,
          'error.type': refusal?.error,
          'plimsoll.filter': refusal?.filter,
          'plimsoll.cache': notes?.cache,
        });
        if (grpcCode) markCall(hop, SpanKind.SERVER, grpcCode, refusal?.message);
        else if ((refusal?.status ?? status ?? 0) >= 500)
          hop.setStatus({ code: SpanStatusCode.ERROR, message: refusal?.message });
        hop.end(startedAt + nowMs - startMs);
      },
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
