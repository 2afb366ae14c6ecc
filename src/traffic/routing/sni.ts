import type { ListenerConfig } from '../../config/schema/listener.js';
import { takeTurn } from '../../fleet/balance/rotation.js';
import { hostNameOf, hostTest } from '../../wire/http/target.js';
import { isForeign, principalsOf, type Principal } from '../../wire/net/spiffe.js';

/** Where a TCP connection goes. */
export interface TcpRoute {
  readonly upstream: string | undefined;
  /** Set if `access.callers` does not name its caller. */
  readonly access?: 'refused' | 'would-refuse' | undefined;
}

/** Routes a TCP connection by the server name (SNI) in its TLS ClientHello. */
export function sniRouter({
  routes,
  upstream,
}: Pick<ListenerConfig, 'routes' | 'upstream'>): (
  serverName: string | undefined,
  caller: Principal | undefined,
) => TcpRoute {
  const compiled = routes.map(({ match, weights, access }) => ({
    tests: match.host?.map(hostTest),
    isNamed: access?.callers && principalsOf(access.callers),
    isDryRun: access?.dryRun,
    shares: [...weights]
      .filter(([, weight]) => weight > 0)
      .map(([name, weight]) => ({ name, weight, credit: 0 })),
  }));
  return (serverName = '', caller) => {
    const host = hostNameOf(serverName);
    const chosen = compiled.find(({ tests }) => tests?.some((test) => test(host)) ?? true);
    const route = {
      upstream: chosen ? takeTurn(chosen.shares, ({ weight }) => weight).name : upstream,
    };
    if (chosen?.isNamed?.(caller)) return route;
    if (caller && isForeign(caller)) return { ...route, access: 'refused' };
    return chosen?.isNamed
      ? { ...route, access: chosen.isDryRun ? 'would-refuse' : 'refused' }
      : route;
  };
}
