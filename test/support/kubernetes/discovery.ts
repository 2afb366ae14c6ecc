const GROUP = 'discovery.k8s.io';
const VERSION = { groupVersion: `${GROUP}/v1`, version: 'v1' };

export const SLICE_TYPE = { kind: 'EndpointSlice', apiVersion: VERSION.groupVersion };

export const TYPES = {
  endpointslices: SLICE_TYPE,
  endpoints: { kind: 'Endpoints', apiVersion: 'v1' },
  services: { kind: 'Service', apiVersion: 'v1' },
};

const resourceList = (groupVersion) => ({
  kind: 'APIResourceList',
  apiVersion: 'v1',
  groupVersion,
  resources: Object.entries(TYPES)
    .filter(([, type]) => type.apiVersion === groupVersion)
    .map(([name, { kind }]) => ({
      name,
      singularName: kind.toLowerCase(),
      kind,
      namespaced: true,
      verbs: ['list', 'watch'],
    })),
});

/** What a client reads, by path, to learn which resources the server has. */
export const DISCOVERY = {
  '/api': { kind: 'APIVersions', versions: ['v1'], serverAddressByClientCIDRs: [] },
  '/api/v1': resourceList('v1'),
  '/apis': {
    kind: 'APIGroupList',
    apiVersion: 'v1',
    groups: [{ name: GROUP, versions: [VERSION], preferredVersion: VERSION }],
  },
  [`/apis/${VERSION.groupVersion}`]: resourceList(VERSION.groupVersion),
};
