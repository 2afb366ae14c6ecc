import type { ListenerConfig } from '../../config/schema/listener.js';
import { takeTurn } from '../../fleet/balance/rotation.js';
import { hostNameOf, hostTest } from '../../wire/http/target.js';

/** Gives the upstream of a TCP connection, by the name in its TLS greeting. */
export function sniRouter({
  routes,
  upstream,
}: Pick<ListenerConfig, 'routes' | 'upstream'>): (serverName?: string) => string | undefined {
  const rows = routes.map(({ match, weights }) => ({
    tests: match.host?.map(hostTest),
    shares: [...weights]
      .filter(([, weight]) => weight > 0)
      .map(([name, weight]) => ({ name, weight, credit: 0 })),
  }));
  return (serverName = '') => {
    const host = hostNameOf(serverName);
    const row = rows.find(({ tests }) => tests?.some((test) => test(host)) ?? true);
    return row ? takeTurn(row.shares, ({ weight }) => weight).name : upstream;
  };
}
