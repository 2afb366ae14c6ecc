// What a program that uses undici may count on, whichever dispatcher it has.
import { propagation, SpanStatusCode } from '@opentelemetry/api';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import { UndiciInstrumentation } from '@opentelemetry/instrumentation-undici';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import {
  Agent,
  fetch,
  getGlobalDispatcher,
  interceptors,
  ProxyAgent,
  request,
  setGlobalDispatcher,
} from 'undici';
import { createDispatcher } from '../../src/index.js';
import { onCleanup } from '../support/cleanup.js';
import { deadAddress, httpServer, recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';

function balanced({ address }) {
  const orders = { servers: [address], load: false, timeouts: { connect: '30s' } };
  const dispatcher = createDispatcher({ upstreams: { orders } });
  onCleanup(() => dispatcher.destroy());
  return dispatcher;
}

/** Each test runs against undici's own dispatcher too, which shows that it asks for what undici does. */
const DISPATCHERS = Object.entries({
  undici: ({ address }) => {
    const dispatcher = new Agent();
    onCleanup(() => dispatcher.destroy());
    return { dispatcher, origin: `http://${address}` };
  },
  plimsoll: (app) => ({ dispatcher: balanced(app), origin: 'http://orders' }),
});

describe.each(DISPATCHERS)('%s', (_name, over) => {
  test("OpenTelemetry's instrumentation makes a span of each request, and the backend gets its id", async () => {
    const exporter = new InMemorySpanExporter();
    const instrumentation = new UndiciInstrumentation();
    instrumentation.setTracerProvider(
      new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
    );
    propagation.setGlobalPropagator(new W3CTraceContextPropagator());
    onCleanup(() => (instrumentation.disable(), propagation.disable()));

    const app = await recordingServer();
    const { dispatcher, origin } = over(app);
    await (await fetch(`${origin}/a?b`, { dispatcher, method: 'POST', body: 'x' })).text();
    const dead = over({ address: await deadAddress() });
    await expect(request(dead.origin, { dispatcher: dead.dispatcher })).rejects.toThrow();

    await eventually(() => expect(exporter.getFinishedSpans()).toHaveLength(2));
    const [served, failed] = exporter.getFinishedSpans();
    const { traceId, spanId } = served.spanContext();
    expect(app.requests[0].headers.traceparent).toBe(`00-${traceId}-${spanId}-01`);
    expect(served.attributes).toMatchObject({
      'http.request.method': 'POST',
      'url.full': `${origin}/a?b`,
      'http.response.status_code': 200,
    });
    expect(failed.status.code).toBe(SpanStatusCode.ERROR);
  });

  test.each([
    [{ path: '/head', headersTimeout: 20 }, 'UND_ERR_HEADERS_TIMEOUT'],
    [{ path: '/body', bodyTimeout: 20 }, 'UND_ERR_BODY_TIMEOUT'],
    [{ path: 'no-slash' }, 'UND_ERR_INVALID_ARG'],
    [{ path: '/a b' }, 'UND_ERR_INVALID_ARG'],
    [{ headers: { a: 'b\r\nc: d' } }, 'UND_ERR_INVALID_ARG'],
    [{ headers: { 'a b': 'c' } }, 'UND_ERR_INVALID_ARG'],
    [{ bodyTimeout: -1 }, 'UND_ERR_INVALID_ARG'],
  ])('%j fails with %s', async (options, code) => {
    const app = await httpServer(({ url }, response) => url === '/body' && response.write('x'));
    const { dispatcher, origin } = over(app);
    const asked = dispatcher.request({ origin, path: '/', method: 'GET', ...options });
    await expect(asked.then(({ body }) => body.text())).rejects.toMatchObject({ code });
  });

  test('a handler hears of the upload, and of early hints', async () => {
    const app = await recordingServer('', (_request, response) => {
      response.writeEarlyHints({ link: '</a>; rel=preload' });
      response.end('ok');
    });
    const { dispatcher, origin } = over(app);
    const heard = [];
    await new Promise((onComplete, onError) =>
      dispatcher.dispatch(
        { origin, path: '/', method: 'PUT', body: 'hi' },
        {
          onConnect: () => heard.push('connect'),
          onBodySent: (chunk) => heard.push(`sent ${chunk}`),
          onHeaders: (status) => heard.push(status),
          onData: (chunk) => heard.push(`got ${chunk}`),
          onComplete,
          onError,
        },
      ),
    );
    expect(heard).toEqual(['connect', 'sent hi', 103, 200, 'got ok']);
    expect(await (await fetch(origin, { dispatcher })).text()).toBe('ok');
  });

  test('once it is destroyed it says so', async () => {
    const { dispatcher, origin } = over(await recordingServer());
    expect(dispatcher.destroyed).toBe(false);
    await dispatcher.destroy();
    expect(dispatcher.destroyed).toBe(true);
    await expect(request(origin, { dispatcher })).rejects.toMatchObject({
      code: 'UND_ERR_DESTROYED',
    });
  });
});

test('as the global dispatcher it leaves other origins their proxy, as does the next one', async () => {
  const [app, other, proxy] = [
    await recordingServer('app'),
    await recordingServer('direct'),
    await recordingServer('proxied'),
  ];
  proxy.server.on('connect', (_request, socket) => {
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    proxy.server.emit('connection', socket);
  });
  const [before, egress] = [getGlobalDispatcher(), new ProxyAgent(proxy.url)];
  onCleanup(() => (setGlobalDispatcher(before), egress.destroy()));
  setGlobalDispatcher(egress);
  const first = balanced(app);
  setGlobalDispatcher(first);
  setGlobalDispatcher(balanced(app).compose(interceptors.retry()));
  await first.close();

  const get = async (url) => (await fetch(url)).text();
  expect([await get('http://orders/'), await get(other.url)]).toEqual(['app', 'proxied']);
});
