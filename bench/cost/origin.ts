import { fileURLToPath } from 'node:url';
import { nginxArguments } from '../support/nginx.js';
import { at, times } from '../support/lists.js';
import { freePorts } from '../support/ports.js';
import type { Child, Stage } from '../support/stage.js';
import { startOn } from './process.js';

export interface Origin {
  readonly child: Child;
  readonly port: number;
  /** Loopback addresses, the first being 127.0.0.1. */
  readonly hosts: readonly string[];
}

/** One nginx that stands for `count` backends. Each answers 1 KiB, `/large` with 1 MiB, and polls with a number. */
export async function startOrigin(stage: Stage, count: number): Promise<Origin> {
  const port = at(await freePorts(1), 0);
  const hosts = times(count, (i) => `127.0.${Math.floor(i / 250)}.${(i % 250) + 1}`);
  const server = `
    server {
      ${hosts.map((host) => `listen ${host}:${port};`).join('\n')}
      location / { return 200 ${'x'.repeat(1024)}; }
      location /large { alias ${stage.write('large', 'x'.repeat(1 << 20))}; }
      location /load_average/ { return 200 1; }
    }`;
  const child = startOn('rest', stage, nginxArguments(stage, [server], 'origin'));
  await child.listening([port]);
  return { child, port, hosts };
}

/** The gRPC backend's methods. Each takes one message, and answers with `messages` of `bytes` each. */
export const GRPC_METHODS = {
  Say: { requestBytes: 100, messages: 1, bytes: 1024 },
  Stream: { requestBytes: 100, messages: 1000, bytes: 100 },
  Large: { requestBytes: 1 << 20, messages: 1, bytes: 1 << 20 },
} as const;

export async function startGrpcOrigin(stage: Stage): Promise<number> {
  const port = at(await freePorts(1), 0);
  const script = fileURLToPath(new URL('grpc-origin.js', import.meta.url));
  const command = [process.execPath, script, String(port), JSON.stringify(GRPC_METHODS)];
  await startOn('rest', stage, command).listening([port]);
  return port;
}
