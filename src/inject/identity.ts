// `--identity`: the volume from which the sidecar gets its SVID, and the objects that have it
// issued. They are the same as in the Helm chart.
import { basename, dirname } from 'node:path';
import { PlimsollError } from '../support/errors.js';
import type { SvidFiles } from '../wire/net/svid.js';
import { textAt, type Mapping } from './yaml/data.js';

export const IDENTITY_VOLUME = 'plimsoll-identity';
const FOLDER = '/var/run/secrets/plimsoll';
/** The file names that the issuers use. */
const NAMES = { cert: 'tls.crt', key: 'tls.key', ca: 'ca.crt' };

export const IDENTITY_FILES: SvidFiles = {
  cert: `${FOLDER}/${NAMES.cert}`,
  key: `${FOLDER}/${NAMES.key}`,
  ca: `${FOLDER}/${NAMES.ca}`,
};

const FORM =
  /^(?:(secret)(?::([a-z\d.-]+))?|(cert-manager):((?:Issuer\/)?[a-z\d.-]+)|(csi-spiffe)|(pod-certificate):([a-z\d.-]+\/[\w.-]+))$/;

export interface Provider {
  readonly name: string;
  /** The Secret, the issuer or the signer. */
  readonly source?: string | undefined;
  readonly trustDomain?: string | undefined;
  /** A ConfigMap whose `ca.crt` takes the place of the provider's own bundle. */
  readonly trustBundle?: string | undefined;
}

/** Who gets an identity. */
export interface IdentityHolder {
  readonly name: string;
  /** The name of its Certificate, which differs between workloads of one name. */
  readonly certificate: string;
  readonly namespace: string | undefined;
  readonly account: string;
}

/** Parses `--identity`, `--trust-domain` and `--trust-bundle`. Returns false for `none`. */
export function parseProvider(
  text: string,
  trustDomain: string | undefined,
  trustBundle: string | undefined,
): Provider | false {
  if (text === 'none') return false;
  const [name, source] = FORM.exec(text)?.slice(1).filter(Boolean) ?? [];
  if (!name)
    usage(
      '--identity takes secret[:NAME], cert-manager:ISSUER, csi-spiffe, pod-certificate:SIGNER or none',
    );
  if (trustDomain !== undefined && (name !== 'cert-manager' || !/^[a-z\d._-]+$/.test(trustDomain)))
    usage('--trust-domain takes a name such as cluster.local, and goes with cert-manager');
  if (trustBundle !== undefined && (name === 'csi-spiffe' || !/^[a-z\d.-]+$/.test(trustBundle)))
    usage("--trust-bundle takes a ConfigMap's name, and cannot go with csi-spiffe");
  return { name, source, trustDomain, trustBundle };
}

/** Reads back the provider from the ConfigMap's annotation. */
export function providerIn(note: unknown): Provider | undefined {
  const [name, source, trustDomain, trustBundle] = [
    'name',
    'source',
    'trustDomain',
    'trustBundle',
  ].map((key) => textAt(note, key));
  return name === undefined ? undefined : { name, source, trustDomain, trustBundle };
}

/**
 * Where the volume is mounted. Throws unless the configuration's three files are in one folder,
 * under the names that the issuers use.
 */
export function folderOf(files: SvidFiles | undefined): string {
  const folder = dirname(files?.cert ?? '');
  const fits = (file: keyof SvidFiles): boolean =>
    !!files && dirname(files[file]) === folder && basename(files[file]) === NAMES[file];
  if (fits('cert') && fits('key') && fits('ca') && !folder.startsWith('/etc/plimsoll'))
    return folder;
  const { cert, key, ca } = IDENTITY_FILES;
  return usage(
    `--identity needs this in the configuration: identity: { cert: ${cert}, key: ${key}, ca: ${ca} }`,
  );
}

/** `group` is that of the sidecar's process, which must be able to read the key. */
export function identityVolume(provider: Provider, holder: IdentityHolder, group: number): Mapping {
  const { name, source, trustBundle } = provider;
  if (name === 'csi-spiffe') {
    const driver = 'spiffe.csi.cert-manager.io';
    const volumeAttributes = { [`${driver}/fs-group`]: String(group) };
    return { name: IDENTITY_VOLUME, csi: { driver, readOnly: true, volumeAttributes } };
  }
  const items = (...keys: string[]): Mapping[] => keys.map((key) => ({ key, path: key }));
  const { cert, key, ca } = NAMES;
  const bundle = trustBundle ? [{ configMap: { name: trustBundle, items: items(ca) } }] : [];
  const own =
    name === 'pod-certificate'
      ? [
          {
            podCertificate: {
              signerName: source,
              keyType: 'ECDSAP256',
              certificateChainPath: cert,
              keyPath: key,
            },
          },
          { clusterTrustBundle: { signerName: source, labelSelector: {}, path: ca } },
        ].slice(0, trustBundle ? 1 : 2)
      : [
          {
            secret: {
              name: secretOf(provider, holder),
              items: trustBundle ? items(cert, key) : items(cert, key, ca),
            },
          },
        ];
  return { name: IDENTITY_VOLUME, projected: { sources: [...own, ...bundle] } };
}

export function secretOf({ name, source }: Provider, holder: IdentityHolder): string {
  return name === 'cert-manager' ? holder.certificate : (source ?? `${holder.name}-identity`);
}

/** The `spec` of cert-manager's Certificate. Undefined for any other provider. */
export function certificateOf(provider: Provider, holder: IdentityHolder): Mapping | undefined {
  const { name, source = '', trustDomain = 'cluster.local' } = provider;
  if (name !== 'cert-manager') return undefined;
  const namespace =
    holder.namespace ??
    usage(`the identity of ${holder.name} names its namespace; give --namespace`);
  return {
    secretName: secretOf(provider, holder),
    uris: [`spiffe://${trustDomain}/ns/${namespace}/sa/${holder.account}`],
    usages: ['digital signature', 'server auth', 'client auth'],
    duration: '24h',
    privateKey: { algorithm: 'ECDSA', rotationPolicy: 'Always' },
    issuerRef: { name: basename(source), kind: source.includes('/') ? 'Issuer' : 'ClusterIssuer' },
  };
}

/** The CSI driver asks for each certificate as the pod's own ServiceAccount. */
export function identityRulesOf({ name }: Provider): Mapping[] {
  const rule = {
    apiGroups: ['cert-manager.io'],
    resources: ['certificaterequests'],
    verbs: ['create'],
  };
  return name === 'csi-spiffe' ? [rule] : [];
}

function usage(problem: string): never {
  throw new PlimsollError('USAGE', problem);
}
