// Where a configuration expects the app, and where the app finds its upstreams. Whatever depends on
// one of the pod's variables is left out.
import { whereKnown } from '../config/partial-values.js';
import type { Config } from '../config/schema/index.js';
import { addressOfUrl, isLoopback, type Address } from '../wire/net/address.js';

export interface Inbound {
  readonly listen: number;
  readonly app: number | undefined;
}

export interface AppPort {
  readonly setting: string;
  readonly port: number;
}

function localPort(read: () => Address | undefined): number | undefined {
  const address = whereKnown(read);
  return address && address.port > 0 && isLoopback(address) ? address.port : undefined;
}

export function inboundOf({ inbound }: Config): Inbound[] {
  return inbound
    .map((entry) => ({ listen: entry.listen.port, app: localPort(() => entry.app) }))
    .filter(({ listen }) => listen !== 0);
}

export function appPortsOf(config: Config): AppPort[] {
  const target = localPort(() => config.readiness.target && addressOfUrl(config.readiness.target));
  return [
    { setting: 'readiness.target', port: target },
    ...config.inbound.map((entry, index) => ({
      setting: `inbound[${index}].app`,
      port: localPort(() => entry.app),
    })),
  ].filter((each): each is AppPort => each.port !== undefined);
}

/** `NAME_URL` for each upstream that a listener leads to, as in the chart, and a proxy for the rest. */
export function appVariablesOf(config: Config): Map<string, string> {
  const names = [...config.upstreams.keys()];
  const doors = (whereKnown(() => [...config.listeners]) ?? []).flatMap(
    (listener) =>
      whereKnown(() => {
        const { listen, protocol, tls, upstream } = listener;
        const scheme = tls && protocol === 'http' ? 'https' : protocol;
        const host = isLoopback(listen) ? listen.text : `127.0.0.1:${listen.port}`;
        const only = upstream ?? (names.length === 1 ? names[0] : undefined);
        return listen.port > 0 ? { url: `${scheme}://${host}`, only } : undefined;
      }) ?? [],
  );

  const variables = new Map<string, string>();
  for (const name of names) {
    const door = doors.find(({ only }) => only === name);
    if (door) variables.set(`${name.replace(/\W/g, '_').toUpperCase()}_URL`, door.url);
  }
  const proxy = doors.find(({ url, only }) => only === undefined && url.startsWith('http:'));
  if (!proxy || variables.size === names.length) return variables;
  for (const [name, value] of Object.entries({
    http_proxy: proxy.url,
    no_proxy: 'localhost,127.0.0.1,::1',
  })) {
    variables.set(name, value).set(name.toUpperCase(), value);
  }
  return variables;
}
