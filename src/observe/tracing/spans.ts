// The spans of one request, by OpenTelemetry's conventions for HTTP: one for the hop, and one for each try.
import {
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  type Attributes,
  type Span,
  type TextMapGetter,
  type Tracer,
} from '@opentelemetry/api';
import {
  TRACE_PARENT_HEADER,
  TRACE_STATE_HEADER,
  W3CTraceContextPropagator,
} from '@opentelemetry/core';
import {
  ATTR_CLIENT_ADDRESS,
  ATTR_ERROR_TYPE,
  ATTR_HTTP_REQUEST_METHOD,
  ATTR_HTTP_REQUEST_METHOD_ORIGINAL,
  ATTR_HTTP_REQUEST_RESEND_COUNT,
  ATTR_HTTP_RESPONSE_STATUS_CODE,
  ATTR_NETWORK_PROTOCOL_VERSION,
  ATTR_SERVER_ADDRESS,
  ATTR_SERVER_PORT,
  ATTR_URL_FULL,
  ATTR_URL_PATH,
  ATTR_URL_SCHEME,
} from '@opentelemetry/semantic-conventions';
import type { Clock } from '../../support/clock.js';
import type { Follower, Notes, Result } from '../../traffic/exchange/context.js';
import { clientIpOf } from '../../traffic/exchange/forwarded.js';
import type { Layer } from '../../traffic/exchange/layer.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue, withoutField, type Fields } from '../../wire/http/fields.js';
import { isGrpc } from '../../wire/http/grpc.js';
import type { GrpcCode } from '../../wire/http/grpc-status.js';
import { Relay } from '../../wire/http/relay.js';
import { splitTarget } from '../../wire/http/target.js';
import type { Request } from '../../wire/http/transport.js';
import type { Failure } from '../../wire/net/failure.js';
import { endingOf, safePathOf, type Step } from '../telemetry/tries.js';
import { describeCall, markCall } from './grpc-spans.js';

const METHODS = /^(GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT|TRACE|QUERY)$/;

export const PROPAGATOR = new W3CTraceContextPropagator();
export const GETTER: TextMapGetter<Fields> = { get: fieldValue, keys: () => PROPAGATOR.fields() };

/** The request, with this span as its parent. `received` are its headers before the route's filters. */
export function under(span: Span, request: Request, received: Fields): Request {
  let fields = withoutField(request.fields, TRACE_PARENT_HEADER);
  // The client's state is void if its trace is not continued. One that a route has set is not.
  const isClients =
    fieldValue(fields, TRACE_STATE_HEADER) === fieldValue(received, TRACE_STATE_HEADER);
  if (isClients && !span.spanContext().traceState)
    fields = withoutField(fields, TRACE_STATE_HEADER);
  PROPAGATOR.inject(trace.setSpan(ROOT_CONTEXT, span), fields, {
    set(carrier: string[], name, value) {
      if (name === TRACE_PARENT_HEADER) carrier.push(name, value);
    },
  });
  return { ...request, fields };
}

/** Remembers the failure of a try. */
class Outcome extends Relay {
  failure: Failure | undefined;

  override onFailure(failure: Failure): void {
    this.failure = failure;
    super.onFailure(failure);
  }
}

interface Try extends Step {
  readonly span: Span;
  readonly outcome: Outcome;
}

export class Spans implements Follower {
  readonly #name: string;
  readonly #common: Attributes;
  readonly #tries: Try[] = [];
  /** From the monotonic clock to the time of day. */
  readonly #offsetMs: number;

  constructor(
    private readonly hop: Span,
    private readonly request: IncomingRequest,
    upstream: string | undefined,
    private readonly tracer: Tracer,
    private readonly clock: Clock,
  ) {
    const { method, target, version, peer } = request;
    const isKnown = METHODS.test(method);
    const call = isGrpc(request) ? describeCall(target) : undefined;
    this.#name = call?.name ?? (isKnown ? method : 'HTTP');
    this.#common = {
      [ATTR_HTTP_REQUEST_METHOD]: isKnown ? method : '_OTHER',
      [ATTR_HTTP_REQUEST_METHOD_ORIGINAL]: isKnown ? undefined : method,
      'plimsoll.upstream': upstream,
      ...call?.attributes,
    };
    this.#offsetMs = Date.now() - clock.now();
    hop.updateName(upstream && !call?.name ? `${this.#name} ${upstream}` : this.#name);
    hop.setAttributes({
      ...this.#common,
      [ATTR_CLIENT_ADDRESS]: clientIpOf(request),
      'plimsoll.caller': peer.principal?.id,
      [ATTR_URL_SCHEME]: peer.secure ? 'https' : 'http',
      [ATTR_NETWORK_PROTOCOL_VERSION]: version,
    });
  }

  readonly layer: Layer = (next) => (attempt, sent, receiver) => {
    const { lease, isCopy, isSecure } = attempt;
    const { address, endpoint } = lease.backend;
    const atMs = this.clock.now();
    const authority = address.path === undefined ? address.text : 'localhost';
    const [path] = sent.target.startsWith('/') ? splitTarget(sent.target) : [''];
    const attributes = {
      ...this.#common,
      [ATTR_SERVER_ADDRESS]: address.path ?? address.host,
      [ATTR_SERVER_PORT]: address.port,
      [ATTR_URL_FULL]: `${isSecure ? 'https' : 'http'}://${authority}${path}`,
      [ATTR_HTTP_REQUEST_RESEND_COUNT]: this.#tries.length || undefined,
      'plimsoll.backend.pod': endpoint.pod,
      'plimsoll.try': this.#tries.length + 1,
      'plimsoll.hedge': isCopy || undefined,
    };
    const span = this.tracer.startSpan(
      this.#name,
      { kind: SpanKind.CLIENT, attributes, startTime: this.#offsetMs + atMs },
      trace.setSpan(ROOT_CONTEXT, this.hop),
    );
    const outcome = new Outcome(receiver);
    this.#tries.push({ lease, atMs, isCopy, span, outcome });
    return next(attempt, under(span, sent, this.request.fields), outcome);
  };

  onOver(result: Result, notes: Notes | undefined, grpcCode: GrpcCode | undefined): void {
    const { hop } = this;
    const nowMs = this.clock.now();
    const { status, refusal } = result;
    for (const each of this.#tries) this.#end(each, result, grpcCode, nowMs);
    const hasFailed = (refusal?.status ?? status ?? 0) >= 500;
    hop.setAttributes({
      [ATTR_URL_PATH]: safePathOf(this.request, notes),
      [ATTR_HTTP_RESPONSE_STATUS_CODE]: status,
      [ATTR_ERROR_TYPE]: refusal?.error ?? (hasFailed ? String(status) : undefined),
      'plimsoll.filter': refusal?.filter,
      'plimsoll.cache': notes?.cache,
    });
    if (grpcCode) markCall(hop, SpanKind.SERVER, grpcCode, refusal?.message);
    else if (hasFailed) hop.setStatus({ code: SpanStatusCode.ERROR, message: refusal?.message });
    hop.end(this.#offsetMs + nowMs);
  }

  #end(step: Try, result: Result, grpcCode: GrpcCode | undefined, nowMs: number): void {
    const { span, lease, outcome } = step;
    const { refusal, backend } = result;
    const { status, error, isFailure, ms } = endingOf(step, this.#tries, nowMs);
    const last = this.#tries.findLast((each) => each.lease.backend.address.text === backend);
    // The try that answered lasts for as long as its body does.
    const hasServed = status !== undefined && lease === last?.lease;
    // Its lease has the HTTP status that a gRPC error counts as, and not the one that was sent.
    const servedCode = hasServed && !refusal ? grpcCode : undefined;
    span.setAttributes({
      [ATTR_HTTP_RESPONSE_STATUS_CODE]: servedCode ? result.status : status,
      'plimsoll.outcome': error,
    });
    if (servedCode) markCall(span, SpanKind.CLIENT, servedCode);
    else if (isFailure || (status ?? 0) >= 400) {
      const type = outcome.failure?.type ?? status ?? (step === last ? refusal?.error : undefined);
      span.setAttribute(ATTR_ERROR_TYPE, String(type ?? '_OTHER'));
      span.setStatus({ code: SpanStatusCode.ERROR, message: error });
    }
    span.end(this.#offsetMs + (hasServed ? nowMs : step.atMs + ms));
  }
}
