import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { onCleanup } from '../../support/cleanup.js';

const METHODS = ['GET', 'POST', 'PUT', 'POST', 'DELETE'];
const MOST_REQUESTS = 500_000;

/** Keeps `clients` requests in flight, each to a path of its own, and never retries one. */
export function startLoad(url, clients, agent = new Agent({ keepAlive: true })) {
  const results = [];
  let sent = 0;
  let stopped = false;

  async function exchange(method, path, body) {
    const response = await new Promise((resolve, reject) => {
      request(url + path, { method, agent }, resolve)
        .on('error', reject)
        .end(body);
    });
    const echoed = (await text(response)) === path + body;
    return { status: response.statusCode, pid: Number(response.headers.pid), echoed };
  }

  async function client() {
    while (!stopped && sent < MOST_REQUESTS) {
      const id = sent++;
      const method = METHODS[id % METHODS.length];
      const body = method.startsWith('P') ? `order ${id};`.repeat(100) : '';
      const result = await exchange(method, `/${id}`, body).catch((error) => ({ error }));
      results.push({ method, line: `${method} /${id}`, ...result });
    }
  }

  const finished = Promise.all(Array.from({ length: clients }, client));
  onCleanup(() => {
    stopped = true;
    agent.destroy();
  });
  return {
    results,
    /** Lets the requests in flight finish. */
    async stop() {
      stopped = true;
      await finished;
    },
  };
}
