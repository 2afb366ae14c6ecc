const GROUP = 'discovery.k8s.io';
const VERSION = { groupVersion: `${GROUP}/v1`, version: 'v1' };

export const SLICE_TYPE = { kind: 'EndpointSlice', apiVersion: VERSION.groupVersion };

/** What a client reads, by path, to learn which resources the server has. */
export const DISCOVERY = {
  '/api': { kind: 'APIVersions', versions: ['v1'], serverAddressByClientCIDRs: [] },
  '/api/v1': { kind: 'APIResourceList', groupVersion: 'v1', resources: [] },
  '/apis': {
    kind: 'APIGroupList',
    apiVersion: 'v1',
    groups: [{ name: GROUP, versions: [VERSION], preferredVersion: VERSION }],
  },
  [`/apis/${VERSION.groupVersion}`]: {
    kind: 'APIResourceList',
    apiVersion: 'v1',
    groupVersion: VERSION.groupVersion,
    resources: [
      {
        name: 'endpointslices',
        singularName: 'endpointslice',
        kind: SLICE_TYPE.kind,
        namespaced: true,
        verbs: ['list', 'watch'],
      },
    ],
  },
};
