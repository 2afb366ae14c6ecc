import { endpointSlice } from '../../../support/api-server.js';

/** The EndpointSlice controller and kube-proxy, for one Service. Both hear `lagMs` late. */
export function startService(object, api, lagMs) {
  const [{ name, port, targetPort }] = object.spec.ports;
  const endpoints = new Map();
  const ready = () => [...endpoints.values()].filter((endpoint) => endpoint.ready);
  const publish = () =>
    api.apply(
      endpointSlice({
        service: object.metadata.name,
        ports: [{ name, port: targetPort }],
        endpoints: [...endpoints.values()],
      }),
    );
  let turn = 0;

  api.apply({ ...object, metadata: { namespace: 'default', ...object.metadata } });
  publish();
  return {
    port,
    ready,
    route: () => ({ host: ready()[turn++ % ready().length].address, port: targetPort }),
    update({ name: pod, address, ready: serving, terminating, gone }) {
      setTimeout(() => {
        endpoints.set(pod, { pod, address, ready: serving && !terminating, serving, terminating });
        if (gone) endpoints.delete(pod);
        publish();
      }, lagMs).unref();
    },
  };
}
