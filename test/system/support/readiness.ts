import { send } from '../../support/clients.js';
import { runSidecar } from '../../support/command.js';

/** The built sidecar with these checks, by name. Each request runs them anew. */
export async function runChecks(named, { timeout = '30s' } = {}) {
  const checks = Object.entries(named).map(([name, check]) => ({ name, ...check }));
  const sidecar = await runSidecar({
    readiness: { checks, timeout, cache: '0s' },
    log: { level: 'debug' },
  });

  /** The status and the text of `/readyz`, or of one check's page. */
  async function ask(name?) {
    const { status, body } = await send(sidecar.probes, name ? `/readyz/${name}` : '/readyz');
    return { status, body };
  }

  return { ...sidecar, ask };
}

export const passing = (words = '') => ({ status: 200, body: expect.stringMatching(words) });
export const failing = (words) => ({ status: 503, body: expect.stringMatching(words) });

/** Stops a sidecar, and gives every page that it served just before, with all that it logged. */
export async function allShownBy({ probes, admin, child, exited }) {
  const pages = [
    await send(probes, '/readyz'),
    await send(probes, '/readyz?verbose'),
    await send(probes, '/readyz', { headers: { accept: 'application/health+json' } }),
    await send(probes, '/health_check'),
    await send(probes, '/metrics'),
    await send(admin, '/api/status'),
    await send(admin, '/'),
  ];
  child.kill();
  const { stdout, stderr } = await exited;
  return [...pages.map(({ body }) => body), stdout, stderr].join('\n');
}
