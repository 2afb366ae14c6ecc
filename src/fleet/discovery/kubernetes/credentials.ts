import { existsSync } from 'node:fs';
import type { RequestOptions } from 'node:https';
import { delimiter, join } from 'node:path';
// The package's index would also load every generated API, at several times the memory.
import { KubeConfig } from '@kubernetes/client-node/dist/config.js';
import { tcpAddress } from '../../../wire/net/address.js';
import { PlimsollError } from '../../../support/errors.js';
import type { Environment } from '../../../support/runtime.js';
import { readKubeconfig, type KubeContext } from './kubeconfig.js';
import { pluginOf, type Plugin } from './plugin.js';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/** The library's tunnel through an HTTP proxy takes no signal, and ends only by this limit. */
const TUNNEL_MS = 20_000;

/** The API server's address, and how to authenticate to it. */
export class Credentials {
  readonly server: string;
  /** The pod's own, or that of the kubeconfig's context. */
  readonly namespace: string;
  readonly #config = new KubeConfig();
  readonly #plugin: Plugin | undefined;
  readonly #tunnels: boolean;

  constructor({ cluster, user, namespace }: KubeContext, env: Environment) {
    this.server = cluster.server.replace(/\/$/, '');
    this.namespace = [namespace?.trim()].find(Boolean) ?? 'default';
    this.#tunnels = cluster.proxyUrl?.startsWith('http') ?? false;
    // As with kubectl, no secret goes to a plain server such as `kubectl proxy`.
    const isPlain = /^http:/i.test(cluster.server);
    // With no user at all, the library would ignore the cluster's CA.
    const own = (isPlain && !cluster.skipTLSVerify ? undefined : user) ?? { name: 'nobody' };
    this.#plugin = pluginOf(own, cluster, env);
    this.#config.loadFromClusterAndUser(
      { ...cluster, skipTLSVerify: cluster.skipTLSVerify || isPlain },
      this.#plugin ? { ...own, exec: undefined, authProvider: undefined } : own,
    );
  }

  /** Who is being waited for while `optionsOf` runs. */
  get issuer(): string {
    return this.#plugin?.name ?? "the kubeconfig's auth provider";
  }

  /** The options of one request, with these headers. */
  async optionsOf(
    given: Readonly<Record<string, string>>,
    signal: AbortSignal,
  ): Promise<RequestOptions> {
    const {
      token,
      clientCertificateData: cert,
      clientKeyData: key,
    } = (await this.#plugin?.credential(signal)) ?? {};
    const headers: Record<string, string> = { ...given };
    if (token) headers.Authorization = `Bearer ${token}`;
    const options = { headers, cert, key, signal, timeout: this.#tunnels ? TUNNEL_MS : undefined };
    await this.#config.applyToHTTPSOptions(options);
    // A token file written by hand ends in a newline, which no header may hold.
    if (headers.Authorization) headers.Authorization = headers.Authorization.trim();
    return options;
  }
}

/**
 * `KUBECONFIG`, else the pod's service account, else `~/.kube/config`. The library's own search
 * ends at localhost:8080, where a sidecar would find its app.
 */
export function loadCredentials(env: Environment, root = ''): Credentials {
  return new Credentials(contextOf(env, root), env);
}

function contextOf(env: Environment, root: string): KubeContext {
  const files = env.KUBECONFIG?.split(delimiter).filter(Boolean) ?? [];
  if (files.length > 0) return readKubeconfig(files);

  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = '443', HOME } = env;
  if (host && existsSync(`${root}${SERVICE_ACCOUNT}/token`)) {
    const config = new KubeConfig();
    config.loadFromCluster(root);
    const server = `https://${tcpAddress(host, Number(port)).text}`;
    const cluster = { name: 'own', skipTLSVerify: false, ...config.getCurrentCluster(), server };
    return { cluster, user: config.users[0], namespace: config.contexts[0]?.namespace };
  }

  const inHome = HOME && join(HOME, '.kube', 'config');
  if (inHome && existsSync(inHome)) return readKubeconfig([inHome]);
  throw new PlimsollError(
    'CONFIG',
    host
      ? `service needs Kubernetes credentials, but this pod has no token in ${SERVICE_ACCOUNT}; set automountServiceAccountToken: true`
      : 'service needs Kubernetes credentials: run in a pod, or set KUBECONFIG to a kubeconfig file',
  );
}
