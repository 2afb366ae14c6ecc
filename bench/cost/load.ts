// The kinds of HTTP/1.1 load. Each throws unless every request got a 200.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { Client } from 'undici';
import { sleep, systemClock } from '../../src/support/clock.js';
import { HOST } from '../support/ports.js';
import { locate } from '../support/programs.js';
import { cpuMs } from './process.js';
import type { Proxy } from './proxies.js';

export const GAP_MS = 2;
/** For wrk and h2load. As a paired caller does, which makes `inbound` write a report into each answer. */
export const ASKS_FOR_A_REPORT = ['-H', 'endpoint-load-metrics-format: text'];

/** One round on a proxy. It gives the CPU time of a request or a message, in microseconds. */
export type Load = (proxy: Proxy) => Promise<number>;

export function spentMs({ child, next }: Proxy): number {
  return cpuMs(child) + (next ? spentMs(next) : 0);
}

/** Saturates the proxy with wrk, and gives its CPU time a request in microseconds. */
export async function saturate(
  proxy: Proxy,
  seconds: number,
  { connections = 32, path = '/', options = [] as readonly string[] } = {},
): Promise<number> {
  const args = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '10s', ...options];
  const beforeMs = spentMs(proxy);
  const { stdout } = await promisify(execFile)(locate('wrk'), [
    ...args,
    `http://${HOST}:${proxy.port}${path}`,
  ]);
  const requests = Number(/(\d+) requests in/.exec(stdout)?.[1]);
  if (!requests || /Non-2xx|Socket errors/.test(stdout))
    throw new Error(`requests failed:\n${stdout}`);
  return (1000 * (spentMs(proxy) - beforeMs)) / requests;
}

/** One request every `GAP_MS`, on one connection. Gives their latencies in microseconds. */
export async function trickle(port: number, count: number): Promise<number[]> {
  const client = new Client(`http://${HOST}:${port}`);
  const latencies: number[] = [];
  const firstMs = performance.now();
  for (let i = 0; i < count; i++) {
    await sleep(systemClock, firstMs + i * GAP_MS - performance.now());
    const startMs = performance.now();
    const { statusCode, body } = await client.request({ method: 'GET', path: '/' });
    await body.arrayBuffer();
    latencies.push(1000 * (performance.now() - startMs));
    if (statusCode !== 200) throw new Error(`a request got ${statusCode}`);
  }
  await client.close();
  return latencies;
}
