// Where an upstream's backends come from.
import { isIP } from 'node:net';
import { isHostName, parseAddress, type Address } from '../../wire/net/address.js';
import { boolean, integer, name, scalar, socketAddress, withoutScheme } from '../formats.js';
import { whereKnown } from '../partial-values.js';
import { derived, withRules } from '../rules.js';
import { list, optional, required, section, setting, shorthand } from '../shape.js';

export interface ServiceReference {
  readonly name: string;
  readonly namespace: string | undefined;
  /** A name or number among the Service's ports. */
  readonly port: string | number | undefined;
  /** Which of its ports are meant. Default: `TCP`. */
  readonly protocol?: 'TCP' | 'UDP';
  /** When the numbers of its ports are needed, to tell which of them a `Host` means. */
  readonly portNumbers?: 'always' | 'ifSeveral';
}

const LABEL = '[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?';
const SERVICE = new RegExp(
  `^(?:http://)?(${LABEL})(?:\\.(${LABEL})(?:\\.svc(?:\\.${LABEL})*\\.?)?)?(?::(${LABEL}))?/?$`,
);

export const service = scalar(
  'a Service as name[.namespace][:port]',
  (text): ServiceReference | undefined => {
    const [, label, namespace, port] = SERVICE.exec(text) ?? [];
    if (label === undefined) return undefined;
    if (!/^\d+$/.test(port ?? '')) return { name: label, namespace, port };
    const number = Number(port);
    return number >= 1 && number <= 65535 ? { name: label, namespace, port: number } : undefined;
  },
  { form: SERVICE },
);

export type DnsReference = Address | { readonly srv: string };

export const dns = scalar(
  'a host name with a port, or an SRV name with none, such as _http._tcp.search.example',
  (text): DnsReference | undefined => {
    if (text.startsWith('_')) return isHostName(text) ? { srv: text.toLowerCase() } : undefined;
    const address = parseAddress(withoutScheme(text));
    return address && !isIP(address.host) ? address : undefined;
  },
);

export const maxInFlight = integer(1, 1e6);

const server = shorthand(
  socketAddress,
  () => 'address',
  derived(
    section({
      address: required(socketAddress, 'Where the server listens.'),
      name: optional(name, "Shown beside its address, as a pod's name is."),
      weight: setting(integer(1, 1000), 1, 'Its capacity, relative to the other servers.'),
      maxInFlight: optional(maxInFlight, "Its own limit, in place of the upstream's."),
      backup: setting(boolean, false, 'Used only when no other server is available.'),
      drain: setting(boolean, false, 'Keeps its sticky sessions, and gets nothing else.'),
      down: setting(boolean, false, 'Gets nothing, not even checks.'),
    }),
    { pod: (it) => it.name },
  ),
);

export const servers = withRules(list(server), (all, mistakes) => {
  const seen = new Set<string>();
  all.forEach((each, index) => {
    const text = whereKnown(() => each.address.text);
    if (text === undefined) return;
    if (seen.has(text)) mistakes.add(`${text} is listed twice; use weight to send it more`, index);
    seen.add(text);
  });
});
