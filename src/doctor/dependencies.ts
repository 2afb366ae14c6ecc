// The servers that are not upstreams: the app, auth servers and the trace collector.
import { routesOf, type Config } from '../config/schema/index.js';
import { DEFAULT_CLIENT_TLS } from '../config/schema/tls.js';
import { tracingSettings } from '../observe/tracing/settings.js';
import type { Environment, Runtime } from '../support/runtime.js';
import { fixedBody } from '../wire/client/ask.js';
import { linkOf, type Request } from '../wire/http/transport.js';
import { Http1Transport } from '../wire/http1/client/transport.js';
import { addressOfUrl, type Address } from '../wire/net/address.js';
import { Dialer, type DialOptions } from '../wire/net/dialer.js';
import type { Failure } from '../wire/net/failure.js';
import { TIMEOUT_MS, tryToAsk, tryToConnect } from './connect.js';
import { failure, ok, remedyFor, warning, type Finding } from './finding.js';

type TestRequest = Pick<Request, 'method' | 'fields' | 'body'>;

const EMPTY_EXPORT: TestRequest = {
  method: 'POST',
  fields: ['Content-Type', 'application/json'],
  body: fixedBody(Buffer.from('{}')),
};

export function examineDependencies(
  config: Config,
  env: Environment,
  runtime: Runtime,
): Promise<Finding[]> {
  const dialerOf = (tls?: DialOptions['tls']): Dialer =>
    new Dialer({ timeoutMs: TIMEOUT_MS, tls }, runtime);

  const reach = async (subject: string, address: Address): Promise<Finding> => {
    const { failure: why } = await tryToConnect(address, dialerOf());
    const text = `${subject} at ${address.text}`;
    return why
      ? failure(`${text}: ${why.message}`, remedyFor(why.type))
      : ok(`${text} takes connections`);
  };

  const call = async (
    url: URL,
    request: TestRequest,
    tls?: DialOptions['tls'],
  ): Promise<number | Failure> => {
    const dialer = dialerOf(tls ?? (url.protocol === 'https:' && DEFAULT_CLIENT_TLS));
    const transport = new Http1Transport(addressOfUrl(url), linkOf(dialer));
    const answer = await tryToAsk(transport, {
      ...request,
      host: url.host,
      target: url.pathname + url.search,
    });
    transport.close();
    return 'status' in answer ? answer.status : answer;
  };

  const askAuthServer = async (url: URL, tls: DialOptions['tls']): Promise<Finding> => {
    const answer = await call(url, { method: 'GET', fields: [] }, tls);
    const text = `the auth server at ${addressOfUrl(url).text}`;
    return typeof answer === 'number'
      ? ok(`${text} answers`)
      : failure(`${text}: ${answer.message}`, remedyFor(answer.type));
  };

  /** Requests do not depend on it, so its faults are warnings. */
  const askCollector = async (url: URL): Promise<Finding> => {
    const answer = await call(url, EMPTY_EXPORT);
    const text = `the collector of spans at ${addressOfUrl(url).text}`;
    if (typeof answer !== 'number')
      return warning(`${text}: ${answer.message}`, remedyFor(answer.type));
    // The exporter's own headers are not sent here, so a 401 or a 403 does not mean that it would
    // fail.
    return answer < 300 || answer === 401 || answer === 403
      ? ok(`${text} answers`)
      : warning(
          `${text} returned ${answer}`,
          'use its port and path for OTLP over HTTP; the port is usually 4318',
        );
  };

  const { target } = config.readiness;
  const tracing = tracingSettings(config.tracing, env);
  const authServers = routesOf(config).flatMap(({ auth }) => auth?.request ?? []);
  return Promise.all([
    ...config.inbound.map(({ app }, index) => reach(`the app (inbound[${index}].app)`, app)),
    ...(target ? [reach('the app (readiness.target)', addressOfUrl(target))] : []),
    ...(config.report.gauge ? [reach('report.gauge', addressOfUrl(config.report.gauge.url))] : []),
    ...[...new Map(authServers.map((it) => [it.url?.origin, it])).values()].flatMap(
      ({ url, tls }) => (url ? askAuthServer(url, tls) : []),
    ),
    ...(typeof tracing === 'object' ? [askCollector(tracing.url)] : []),
    ...(typeof tracing === 'string' ? [Promise.resolve(warning(tracing))] : []),
  ]);
}
