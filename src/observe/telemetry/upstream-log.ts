import type { Log } from '../../support/runtime.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { Upstream } from '../../fleet/table/upstream.js';

/** Logs each change to the set, and each change of a backend's state or of why it is unhealthy, once. */
export function logChanges(upstream: Upstream, log: Log): void {
  const about = ({ address, endpoint }: Backend): object => ({
    upstream: upstream.name,
    backend: address.text,
    pod: endpoint.pod,
  });
  upstream.on('added', (backend) => log.info(about(backend), 'backend added'));
  upstream.on('removed', (backend) => log.info(about(backend), 'backend removed'));
  const logState = (backend: Backend, from = backend.state): void => {
    const { state, reason } = backend;
    log[state === 'healthy' ? 'info' : 'warn'](
      { ...about(backend), from, state, reason },
      `backend ${state}`,
    );
  };
  upstream.on('state', logState).on('reason', logState);
}
