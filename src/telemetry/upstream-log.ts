import type { Log } from '../support/runtime.js';
import type { Backend } from '../upstream/backend.js';
import type { Upstream } from '../upstream/upstream.js';

/** Logs each change to the set, and each change of a backend's state with its reason, once. */
export function logChanges(upstream: Upstream, log: Log): void {
  const about = ({ address, endpoint }: Backend): object => ({
    upstream: upstream.name,
    backend: address.text,
    pod: endpoint.pod,
  });
  upstream.on('added', (backend) => log.info(about(backend), 'backend added'));
  upstream.on('removed', (backend) => log.info(about(backend), 'backend removed'));
  upstream.on('state', (backend, from) => {
    const { state, reason } = backend;
    log[state === 'healthy' ? 'info' : 'warn'](
      { ...about(backend), from, state, reason },
      `backend ${state}`,
    );
  });
}
