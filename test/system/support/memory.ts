import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { send } from '../../support/clients.js';
import { ROOT, runSidecar } from '../../support/command.js';
import { tempFile } from '../../support/files.js';
import { eventually } from '../../support/wait.js';

export const MIB = 1 << 20;
export const GRPC = { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const ignore = () => undefined;

export function grpcMessage(size) {
  const bytes = Buffer.alloc(5 + size, 'm');
  bytes.writeUIntBE(size, 0, 5);
  return bytes;
}

const IMAGE_ENV = Object.fromEntries(
  readFileSync(join(ROOT, 'Dockerfile'), 'utf8')
    .match(/^ENV .*/gm)
    .flatMap((line) => Array.from(line.matchAll(/(\w+)=(\S+)/g), (found) => found.slice(1))),
);

/** On a signal, it tells what the process holds after a full collection. */
const CENSUS = `if (require('node:worker_threads').isMainThread) process.on('SIGWINCH', () => {
  gc();
  gc();
  const { heapUsed, external } = process.memoryUsage();
  console.error('live', heapUsed + external);
});`;

/** The built sidecar with the image's environment, and ways to read its memory. */
export async function runMeasured(settings) {
  const flags = `${IMAGE_ENV.NODE_OPTIONS} --expose-gc --require ${tempFile('census.cjs', CENSUS)}`;
  const sidecar = await runSidecar(settings, { env: { ...IMAGE_ENV, NODE_OPTIONS: flags } });
  const { child, output, probes } = sidecar;
  const metrics = async () => (await send(probes, '/metrics')).body;
  return {
    ...sidecar,
    metrics,
    metric: async (name) =>
      Number(new RegExp(`^plimsoll_${name} (\\S+)`, 'm').exec(await metrics())[1]),
    peakMib: () =>
      /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1] / 1024,
    liveMib() {
      output.stderr = '';
      child.kill('SIGWINCH');
      return eventually(() => /live (\d+)\n/.exec(output.stderr)[1] / MIB);
    },
  };
}
