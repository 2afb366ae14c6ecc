import { isIP } from 'node:net';
import { parseAddress, tcpAddress } from '../../wire/net/address.js';
import { duration, hostName, matching, oneOf, scalar } from '../formats.js';
import { never, withRules } from '../rules.js';
import { oneOrMore, optional, section, setting, type Infer } from '../shape.js';

const nameServer = scalar('an IP address, with a port unless that is 53', (text) => {
  const address = isIP(text) ? tcpAddress(text, 53) : parseAddress(text);
  return address && isIP(address.host) ? address.text : undefined;
});

const absoluteName = matching('an absolute file name', /^\/[^\n]*$/);

export const resolver = withRules(
  section({
    servers: optional(oneOrMore(nameServer), 'The DNS servers. Default: those in `resolvConf`.'),
    search: optional(
      oneOrMore(hostName, true),
      'The search domains. Default: those in `resolvConf`.',
    ),
    resolvConf: setting(absoluteName, '/etc/resolv.conf', 'Has servers, domains and `ndots`.'),
    hosts: setting(absoluteName, '/etc/hosts', 'Is read before DNS is asked.'),
    family: setting(
      oneOf('auto', 'ipv4', 'ipv6'),
      'auto',
      'The addresses used. `auto`: both, less a family that this pod has no address in.',
    ),
    timeout: setting(duration, '1s', 'Time for one server to answer; each is tried twice.'),
    minTtl: setting(duration, '1s', 'A name is asked for again no sooner than this.'),
    maxTtl: setting(duration, '30s', 'And no later than this.'),
  }),
  never((it) => it.minTtl > it.maxTtl, 'is above maxTtl', 'minTtl'),
);

export type ResolverConfig = Infer<typeof resolver>;
