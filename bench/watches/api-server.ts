import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { Agent, request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { writeCertificate } from '../support/certificate.js';
import {
  ADMIN_TOKEN,
  apiServerArguments,
  etcdArguments,
  grantOf,
  SIDECAR_TOKEN,
  TOKEN_FILE,
} from '../support/control-plane.js';
import { freePorts, HOST } from '../support/ports.js';
import { locate } from '../support/programs.js';
import type { Child, Stage } from '../support/stage.js';

const RBAC = '/apis/rbac.authorization.k8s.io/v1/namespaces/default';
const RULE = {
  apiGroups: ['discovery.k8s.io'],
  resources: ['endpointslices'],
  verbs: ['list', 'watch'],
};
const OPEN_WATCHES =
  /^apiserver_longrunning_requests{.*"endpointslices",scope="namespace".* (\d+)$/m;

export interface ApiServer {
  readonly process: Child;
  /** With the chart's Role, and no more. */
  readonly kubeconfig: string;
  /** As the administrator. */
  call(method: string, path: string, body?: object): Promise<string>;
  /** Of a namespace's EndpointSlices, by its own metrics. */
  watches(): Promise<number>;
}

/** The real kube-apiserver over a real etcd, with no node and no controller. */
export async function startApiServer(stage: Stage): Promise<ApiServer> {
  const [port = 0, clients = 0, peers = 0] = await freePorts(3);
  const files = { ...(await writeCertificate(stage)), tokens: stage.write('tokens', TOKEN_FILE) };
  const etcd = [locate('etcd'), ...etcdArguments(join(stage.folder, 'etcd'), clients, peers)];
  await stage.start('etcd', etcd).listening([clients]);
  const command = [locate('kube-apiserver'), ...apiServerArguments(port, clients, files)];
  const process = stage.start('kube-apiserver', command);

  const server = `https://${HOST}:${port}`;
  const agent = new Agent({ keepAlive: true, ca: readFileSync(files.cert) });
  const headers = { Authorization: `Bearer ${ADMIN_TOKEN}`, 'Content-Type': 'application/json' };
  const call: ApiServer['call'] = async (method, path, body) => {
    const sent = request(server + path, { method, agent, headers }).end(JSON.stringify(body));
    const [response] = (await once(sent, 'response')) as [IncomingMessage];
    const answer = await text(response);
    if ((response.statusCode ?? 500) >= 300) throw new Error(`${method} ${path}: ${answer}`);
    return answer;
  };

  for (const path of ['/readyz', '/api/v1/namespaces/default'])
    while (!(await call('GET', path).catch(() => stage.assertRunning()))) await sleep(100);
  const [role, binding] = grantOf([RULE]);
  await call('POST', `${RBAC}/roles`, role);
  await call('POST', `${RBAC}/rolebindings`, binding);

  const kubeconfig = {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name: 'bench', cluster: { server, 'certificate-authority': files.cert } }],
    users: [{ name: 'bench', user: { token: SIDECAR_TOKEN } }],
    contexts: [{ name: 'bench', context: { cluster: 'bench', user: 'bench' } }],
    'current-context': 'bench',
  };
  return {
    process,
    kubeconfig: stage.write('kubeconfig', JSON.stringify(kubeconfig)),
    call,
    watches: async () => Number(OPEN_WATCHES.exec(await call('GET', '/metrics'))?.[1] ?? 0),
  };
}
