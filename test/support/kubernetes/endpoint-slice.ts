import { isIPv6 } from 'node:net';
import { SLICE_TYPE } from './discovery.js';

/** An EndpointSlice as the controller writes it, with `null` where a list is empty. */
export function endpointSlice({
  service,
  name = `${service}-1`,
  namespace = 'default',
  ports = [],
  endpoints = [],
}) {
  return {
    ...SLICE_TYPE,
    metadata: { name, namespace, labels: { 'kubernetes.io/service-name': service } },
    addressType: endpoints.some(({ address }) => isIPv6(address)) ? 'IPv6' : 'IPv4',
    endpoints: orNull(endpoints.map((each) => endpoint(namespace, each))),
    ports: orNull(ports.map((port) => ({ name: '', protocol: 'TCP', ...port }))),
  };
}

function endpoint(
  namespace,
  { address, pod, zone, ready = true, serving = ready, terminating = false },
) {
  return {
    addresses: [address],
    ...(zone && { zone }),
    conditions: { ready, serving, terminating },
    ...(pod && { targetRef: { kind: 'Pod', namespace, name: pod, uid: `${namespace}-${pod}` } }),
  };
}

function orNull(items) {
  return items.length > 0 ? items : null;
}
