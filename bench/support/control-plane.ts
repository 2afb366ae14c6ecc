// The arguments of a real etcd and API server on loopback. The system tests start them too.

export const ADMIN_TOKEN = 'of-the-administrator';
/** Of a user who has only the Roles that are bound to it, and the priority of any pod. */
export const SIDECAR_TOKEN = 'of-a-sidecar';
export const TOKEN_FILE = `${ADMIN_TOKEN},admin,1,system:masters
${SIDECAR_TOKEN},sidecar,2,system:serviceaccounts
`;

const flags = (all: Record<string, string | number>): string[] =>
  Object.entries(all).map(([name, value]) => `--${name}=${value}`);
const local = (port: number): string => `http://127.0.0.1:${port}`;

export function etcdArguments(folder: string, clients: number, peers: number): string[] {
  return flags({
    'data-dir': folder,
    'listen-client-urls': local(clients),
    'advertise-client-urls': local(clients),
    'listen-peer-urls': local(peers),
    'initial-advertise-peer-urls': local(peers),
    'initial-cluster': `default=${local(peers)}`,
  });
}

export function apiServerArguments(
  port: number,
  etcdPort: number,
  files: { readonly cert: string; readonly key: string; readonly tokens: string },
): string[] {
  return flags({
    'etcd-servers': local(etcdPort),
    'bind-address': '127.0.0.1',
    'advertise-address': '192.0.2.1',
    'endpoint-reconciler-type': 'none',
    'secure-port': port,
    'tls-cert-file': files.cert,
    'tls-private-key-file': files.key,
    'token-auth-file': files.tokens,
    'authorization-mode': 'RBAC',
    'service-account-issuer': 'https://kubernetes.example',
    'service-account-key-file': files.cert,
    'service-account-signing-key-file': files.key,
    'service-cluster-ip-range': '198.51.100.0/24',
  });
}

/** A Role with these rules, and its binding to the user of `SIDECAR_TOKEN`. */
export function grantOf(rules: readonly object[]): [role: object, binding: object] {
  const apiGroup = 'rbac.authorization.k8s.io';
  const common = { apiVersion: `${apiGroup}/v1`, metadata: { name: 'sidecar' } };
  const roleRef = { apiGroup, kind: 'Role', name: 'sidecar' };
  const subjects = [{ apiGroup, kind: 'User', name: 'sidecar' }];
  return [
    { ...common, kind: 'Role', rules },
    { ...common, kind: 'RoleBinding', roleRef, subjects },
  ];
}
