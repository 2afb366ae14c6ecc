// The servers that are no upstream: the app, and those for logins and spans.
import { routesOf, type Config } from '../config/schema/index.js';
import { VERIFIED } from '../config/schema/tls.js';
import { tracingSettings } from '../observe/tracing/settings.js';
import type { Environment, Runtime } from '../support/runtime.js';
import { addressOfUrl, type Address } from '../wire/net/address.js';
import { Dialer, type DialOptions } from '../wire/net/dialer.js';
import { tryToConnect } from './connect.js';
import { failure, ok, remedyFor, warning, type Finding } from './finding.js';

const TIMEOUT_MS = 3000;

export function examineNeighbours(
  config: Config,
  env: Environment,
  runtime: Runtime,
): Promise<Finding[]> {
  const reach = async (
    subject: string,
    address: Address,
    { tls, judge = failure }: Pick<DialOptions, 'tls'> & { judge?: typeof failure } = {},
  ): Promise<Finding> => {
    const { failure: why } = await tryToConnect(
      address,
      new Dialer({ timeoutMs: TIMEOUT_MS, tls }, runtime),
    );
    const text = `${subject} at ${address.text}`;
    return why
      ? judge(`${text}: ${why.message}`, remedyFor(why.type))
      : ok(`${text} takes connections`);
  };
  const { target } = config.readiness;
  const tracing = tracingSettings(config.tracing, env);
  const judges = routesOf(config).flatMap(({ auth }) => auth?.request ?? []);
  return Promise.all([
    ...config.inbound.map(({ app }, index) => reach(`the app (inbound[${index}].app)`, app)),
    ...(target ? [reach('the app (readiness.target)', addressOfUrl(target))] : []),
    ...(config.report.gauge ? [reach('report.gauge', addressOfUrl(config.report.gauge.url))] : []),
    ...[...new Map(judges.map((it) => [it.url?.origin, it])).values()].flatMap(({ url, tls }) =>
      url
        ? reach('the auth server', addressOfUrl(url), {
            tls: tls ?? (url.protocol === 'https:' && VERIFIED),
          })
        : [],
    ),
    ...(typeof tracing === 'object'
      ? [reach('the collector of spans', addressOfUrl(tracing.url), { judge: warning })]
      : []),
    ...(typeof tracing === 'string' ? [Promise.resolve(warning(tracing))] : []),
  ]);
}
