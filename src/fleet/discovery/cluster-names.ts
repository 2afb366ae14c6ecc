// What a pod's own files say about the names of Services.
import { readFile } from 'node:fs/promises';
import type { ResolverConfig } from '../../config/schema/resolver.js';
import { readResolvConf } from './dns/system.js';

const NAMESPACE_FILE = '/var/run/secrets/kubernetes.io/serviceaccount/namespace';
const USUAL_DOMAIN = 'cluster.local';

export interface Whereabouts {
  /** Nothing outside a pod. */
  readonly namespace: string | undefined;
  /** What may follow `.svc.` in the name of a Service. */
  readonly domains: readonly string[];
}

/** The kubelet's search list begins with `NAMESPACE.svc.DOMAIN`, also in a pod that has no token. */
export async function clusterNamesOf(resolver: ResolverConfig): Promise<Whereabouts> {
  const search = resolver.search ?? (await readResolvConf(resolver.resolvConf)).search;
  const [, namespace, domain = USUAL_DOMAIN] =
    search.map((each) => /^([^.]+)\.svc\.(.+?)\.?$/.exec(each)).find(Boolean) ?? [];
  const mounted = (): Promise<string | undefined> =>
    readFile(NAMESPACE_FILE, 'utf8').then(
      (text) => text.trim(),
      () => undefined,
    );
  return { namespace: namespace ?? (await mounted()), domains: [USUAL_DOMAIN, domain] };
}
