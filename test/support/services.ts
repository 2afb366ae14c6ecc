import { endpointSlice, startApiServer } from './api-server.js';
import { send } from './clients.js';
import { recordingServer } from './servers.js';

/**
 * An API server with these Services, each given as its port numbers by name. Every port has one pod,
 * which answers `SERVICE:PORT`.
 */
export async function clusterWith(services) {
  const api = await startApiServer();
  const pods = {};
  for (const [key, numbers] of Object.entries(services)) {
    const [service, namespace = 'default'] = key.split('.');
    const ports = [];
    for (const name of Object.keys(numbers)) {
      pods[`${key}:${name}`] = await recordingServer(`${key}:${name}`);
      ports.push({ name, port: pods[`${key}:${name}`].port });
    }
    api.apply(endpointSlice({ service, namespace, ports, endpoints: [{ address: '127.0.0.1' }] }));
    api.apply(serviceOf(key, numbers));
  }
  return { api, pods, env: { KUBECONFIG: api.kubeconfig } };
}

export function serviceOf(key, numbers) {
  const [name, namespace = 'default'] = key.split('.');
  const ports = Object.entries(numbers).map(([name, port]) => ({ name, port, protocol: 'TCP' }));
  return { apiVersion: 'v1', kind: 'Service', metadata: { name, namespace }, spec: { ports } };
}

/** Who answers a request in proxy form, or else its status. */
export async function viaProxy(proxy, authority, path = '/') {
  const { status, body } = await send(proxy, `http://${authority}${path}`);
  return status === 200 ? body : status;
}
