import type { Reports } from '../fleet.js';
import { at } from '../../support/lists.js';
import { HOST } from '../../support/ports.js';
import { locate } from '../../support/programs.js';
import type { Stage } from '../../support/stage.js';
import type { Contender, Setting } from './contender.js';

const ANY_PORT = { listen: `${HOST}:0` };

export function plimsoll(reports: Reports, upstream: object = {}): Contender {
  return {
    needs: 'plimsoll',
    reports,
    async start(setting) {
      const { backends } = setting.fleet;
      return { balancers: await balance(setting, backends, upstream), direct: backends };
    },
  };
}

/** Direct traffic enters through `inbound` too, as it would through the Service. */
export function paired(upstream: object = {}, entry: object = {}): Contender {
  return {
    needs: 'plimsoll',
    reports: 'none',
    async start(setting) {
      const inbound = setting.fleet.backends.map((port) => ({
        ...ANY_PORT,
        app: `${HOST}:${port}`,
        ...entry,
      }));
      const ports = await run(setting.stage, 'inbound', { inbound });
      return { balancers: await balance(setting, ports, upstream), direct: ports };
    },
  };
}

function balance(setting: Setting, ports: readonly number[], upstream: object): Promise<number[]> {
  const upstreams = setting.orders(ports).map((order, index) => {
    const servers = order.map((port) => `${HOST}:${port}`);
    return [`fleet${index}`, { servers, ...upstream }] as const;
  });
  return run(setting.stage, 'listeners', {
    listeners: upstreams.map(([name]) => ({ ...ANY_PORT, upstream: name })),
    upstreams: Object.fromEntries(upstreams),
  });
}

/** Starts a sidecar, and gives the ports that it bound on one side. */
async function run(stage: Stage, side: 'listeners' | 'inbound', config: object): Promise<number[]> {
  const text = JSON.stringify({ probes: ANY_PORT, admin: ANY_PORT, ...config });
  const args = [locate('plimsoll'), '--config', stage.write(`${side}.json`, text)];
  const child = stage.start('plimsoll', [process.execPath, ...args]);
  const started = await child.started<Record<typeof side, string[]>>();
  return started[side].map((address) => Number(at(address.split(':'), -1)));
}
