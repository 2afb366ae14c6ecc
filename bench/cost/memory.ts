import { brief, type Figure } from './figure.js';
import type { Load } from './load.js';
import { privateMb, residentMb } from './process.js';
import type { Proxy } from './proxies.js';

export const PRIVATE_TARGET_MB = 45;

interface Peak {
  readonly privateMb: number;
  readonly residentMb: number;
}

/** Linux keeps no high-water mark of private memory, so this keeps the highest of its own samples. */
export class MemoryPeaks {
  readonly #peaks = new Map<Proxy, Peak>();

  /** The same load, with a sample at the end of each round. */
  after(load: Load): Load {
    return async (proxy) => {
      const cpuUs = await load(proxy);
      const before = this.#peaks.get(proxy);
      this.#peaks.set(proxy, {
        privateMb: Math.max(before?.privateMb ?? 0, privateMb(proxy.child)),
        residentMb: Math.max(before?.residentMb ?? 0, residentMb(proxy.child)),
      });
      return cpuUs;
    };
  }

  of(proxy: Proxy): Peak {
    const peak = this.#peaks.get(proxy);
    if (!peak) throw new Error(`the proxy on port ${proxy.port} has had no round`);
    return peak;
  }

  figure(when: string, proxy: Proxy, target?: number): Figure {
    const peak = this.of(proxy);
    const detail = `${brief(peak.residentMb)} MB resident`;
    return {
      measure: `Private memory, ${when}`,
      value: peak.privateMb,
      unit: ' MB',
      target,
      detail,
    };
  }
}
