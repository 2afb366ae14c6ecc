import { existsSync, readFileSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
// The package's index would also load every generated API, at several times the memory.
import { KubeConfig } from '@kubernetes/client-node/dist/config.js';
import { parse } from 'yaml';
import { tcpAddress } from '../../../wire/net/address.js';
import { messageOf, PlimsollError } from '../../../support/errors.js';
import type { Environment } from '../../../support/runtime.js';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/**
 * `KUBECONFIG`, else the pod's service account, else `~/.kube/config`. The library's own search
 * ends at localhost:8080, where a sidecar would find its app.
 */
export function loadCredentials(env: Environment, root = ''): KubeConfig {
  const files = env.KUBECONFIG?.split(delimiter).filter(Boolean) ?? [];
  if (files.length > 0) return fromFiles(files);

  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = '443', HOME } = env;
  if (host && existsSync(`${root}${SERVICE_ACCOUNT}/token`)) {
    const config = new KubeConfig();
    config.loadFromCluster(root);
    const server = `https://${tcpAddress(host, Number(port)).text}`;
    config.clusters = config.clusters.map((cluster) => ({ ...cluster, server }));
    return config;
  }

  const inHome = HOME && join(HOME, '.kube', 'config');
  if (inHome && existsSync(inHome)) return fromFiles([inHome]);
  throw new PlimsollError(
    'CONFIG',
    host
      ? `service needs Kubernetes credentials, but this pod has no token in ${SERVICE_ACCOUNT}; set automountServiceAccountToken: true`
      : 'service needs Kubernetes credentials: run in a pod, or set KUBECONFIG to a kubeconfig file',
  );
}

/** As with kubectl, the first file to name something wins, and missing files are passed over. */
function fromFiles(files: readonly string[]): KubeConfig {
  const merged = new KubeConfig();
  const present = files.filter((file) => existsSync(file));
  for (const file of present.length > 0 ? present : files) {
    const part = new KubeConfig();
    try {
      part.loadFromFile(file);
      part.users = withTokenFiles(part.users, file);
    } catch (error) {
      // The lines after the first quote the file, tokens and all.
      const [reason = ''] = messageOf(error).split('\n');
      throw new PlimsollError('CONFIG', `cannot load the kubeconfig ${file}: ${reason}`);
    }
    merged.clusters.push(...part.clusters);
    merged.users.push(...part.users);
    merged.contexts.push(...part.contexts);
    merged.currentContext ||= part.currentContext;
  }
  if (!URL.canParse(merged.getCurrentCluster()?.server ?? '')) {
    throw new PlimsollError(
      'CONFIG',
      `the kubeconfig ${files.join(delimiter)} has no current context with a server`,
    );
  }
  return merged;
}

/** The library passes over a user's `tokenFile`, which is how a kubeconfig names a token that rotates. */
function withTokenFiles(users: KubeConfig['users'], file: string): KubeConfig['users'] {
  const written = parse(readFileSync(file, 'utf8')) as {
    users?: { user?: { tokenFile?: string } }[];
  };
  return users.map((user, index) => {
    const name = written.users?.[index]?.user?.tokenFile;
    if (!name) return user;
    const tokenFile = resolve(dirname(file), name);
    return {
      ...user,
      token: undefined,
      authProvider: { name: 'tokenFile', config: { tokenFile } },
    };
  });
}
