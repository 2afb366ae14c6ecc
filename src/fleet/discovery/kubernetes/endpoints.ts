import type { V1Endpoints, V1EndpointSlice } from '@kubernetes/client-node';

/** The deprecated v1 Endpoints as the slices that they stand for: one for each subset. */
export function slicesOf({ subsets }: V1Endpoints): V1EndpointSlice[] {
  return (subsets ?? []).map(({ addresses, ports }) => ({
    // They hold one family only.
    addressType: addresses?.[0]?.ip.includes(':') ? 'IPv6' : 'IPv4',
    ports,
    endpoints: (addresses ?? []).map(({ ip, targetRef, nodeName }) => ({
      addresses: [ip],
      targetRef,
      nodeName,
    })),
  }));
}
