import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { generate } from 'selfsigned';
import { times } from '../support/lists.js';
import { HOST } from '../support/ports.js';
import type { Stage } from '../support/stage.js';
import type { Origin } from './origin.js';

const SLICE_SIZE = 100;

export interface Service {
  readonly kubeconfig: string;
  /** Makes one pod of the first slice unready, or ready again. */
  flip(): void;
}

/** As much of an API server as lists and watches one Service, of the origin's first `count` hosts. */
export async function serveService(stage: Stage, origin: Origin, count: number): Promise<Service> {
  let version = 0;
  const slice = (index: number): object => ({
    metadata: { name: `app-${index}`, resourceVersion: String(version) },
    addressType: 'IPv4',
    ports: [{ name: 'http', port: origin.port, protocol: 'TCP' }],
    endpoints: origin.hosts
      .slice(index * SLICE_SIZE, Math.min(count, (index + 1) * SLICE_SIZE))
      .map((host) => endpoint(host, host !== HOST || version % 2 === 0)),
  });

  const altNames = [{ type: 7 as const, ip: HOST }];
  const pems = await generate([], {
    keyType: 'ec',
    extensions: [{ name: 'subjectAltName', altNames }],
  });
  let watch: ServerResponse | undefined;
  const server = createServer({ key: pems.private, cert: pems.cert }, ({ url = '' }, response) => {
    if (url.includes('watch=true')) return void (watch = response).flushHeaders();
    const items = times(Math.ceil(count / SLICE_SIZE), slice);
    response.end(JSON.stringify({ metadata: { resourceVersion: String(version) }, items }));
  }).unref();
  await once(server.listen(0, HOST), 'listening');

  const { port } = server.address() as AddressInfo;
  const cluster = {
    server: `https://${HOST}:${port}`,
    'certificate-authority-data': btoa(pems.cert),
  };
  const config = {
    clusters: [{ name: 'bench', cluster }],
    users: [{ name: 'bench', user: { token: 'bench' } }],
    contexts: [{ name: 'bench', context: { cluster: 'bench', user: 'bench' } }],
    'current-context': 'bench',
  };
  return {
    kubeconfig: stage.write(`kubeconfig-${port}`, JSON.stringify(config)),
    flip() {
      if (!watch) throw new Error('the Service is not being watched');
      version++;
      watch.write(`${JSON.stringify({ type: 'MODIFIED', object: slice(0) })}\n`);
    },
  };
}

function endpoint(host: string, ready: boolean): object {
  return {
    addresses: [host],
    conditions: { ready, serving: ready, terminating: false },
    targetRef: { kind: 'Pod', namespace: 'default', name: `app-${host}`, uid: `uid-of-${host}` },
    nodeName: `node-${host}`,
    zone: 'east',
  };
}
