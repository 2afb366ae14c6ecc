// Programs that give credentials. The library runs them with no time limit, and some of them on the
// event loop, so they are run here.
import { readFileSync } from 'node:fs';
import type { Cluster, User } from '@kubernetes/client-node';
import { codeOf, messageOf } from '../../../support/errors.js';
import type { Environment } from '../../../support/runtime.js';
import { runCommand } from './run-command.js';

/** A user's `exec` in a kubeconfig. */
export interface ExecConfig {
  readonly command?: string;
  readonly args?: readonly string[] | null;
  readonly env?: readonly { readonly name: string; readonly value: string }[] | null;
  readonly apiVersion?: string;
  readonly installHint?: string;
  readonly interactiveMode?: string;
  readonly provideClusterInfo?: boolean;
}

/** With the cluster's own settings for its plugin. */
export type PluginCluster = Cluster & { readonly execConfig?: unknown };

/** The `status` of an ExecCredential. */
export interface Credential {
  readonly token?: string | undefined;
  readonly clientCertificateData?: string;
  readonly clientKeyData?: string;
  readonly expirationTimestamp?: string | undefined;
}

/** Caches a plugin's credential until it expires. Concurrent callers share one run. */
export class Plugin {
  #running: Promise<Credential> | undefined;

  constructor(
    readonly name: string,
    private readonly run: (signal: AbortSignal) => Promise<Credential | undefined>,
    private kept?: Credential,
  ) {}

  async credential(signal: AbortSignal): Promise<Credential> {
    const { kept } = this;
    if (kept && !(Date.parse(kept.expirationTimestamp ?? '') <= Date.now())) return kept;
    this.#running ??= this.#renew(signal).finally(() => (this.#running = undefined));
    return this.#running;
  }

  async #renew(signal: AbortSignal): Promise<Credential> {
    const credential = await this.run(signal).catch((cause: unknown) => {
      throw new Error(`${this.name} ${messageOf(cause)}`, { cause });
    });
    if (!credential?.token && !credential?.clientCertificateData)
      throw new Error(`${this.name} gave no token and no certificate`);
    return (this.kept = credential);
  }
}

/** Nothing if the user's credentials come from no program. */
export function pluginOf(user: User, cluster: PluginCluster, env: Environment): Plugin | undefined {
  const { config } = (user.authProvider ?? {}) as { config?: Record<string, unknown> };
  const exec = (user.exec ?? config?.exec) as ExecConfig | null | undefined;
  if (exec) return execPlugin(exec, cluster, env);
  return config?.['cmd-path'] ? providerPlugin(config as Record<string, string>, env) : undefined;
}

function execPlugin(exec: ExecConfig, cluster: PluginCluster, env: Environment): Plugin {
  const { command = '', apiVersion = 'client.authentication.k8s.io/v1beta1', installHint } = exec;
  return new Plugin(`the exec plugin ${command}`, async (signal) => {
    if (exec.interactiveMode === 'Always') throw new Error('needs a terminal, and has none');
    const spec = {
      interactive: false,
      cluster: exec.provideClusterInfo ? infoOf(cluster) : undefined,
    };
    const own = {
      ...env,
      ...Object.fromEntries(exec.env?.map(({ name, value }) => [name, value]) ?? []),
      KUBERNETES_EXEC_INFO: JSON.stringify({ kind: 'ExecCredential', apiVersion, spec }),
    };
    const output = await runCommand(command, exec.args ?? [], own, signal).catch(
      (cause: unknown) => {
        if (!installHint || codeOf((cause as Error).cause) !== 'ENOENT') throw cause;
        throw new Error(`is not installed. ${installHint.replace(/\s+/g, ' ').trim()}`, { cause });
      },
    );
    return valueAt(output, 'status') as Credential | undefined;
  });
}

function infoOf(cluster: PluginCluster): object {
  return {
    server: cluster.server,
    'tls-server-name': cluster.tlsServerName,
    'insecure-skip-tls-verify': cluster.skipTLSVerify || undefined,
    'certificate-authority-data': cluster.caFile
      ? readFileSync(cluster.caFile, 'base64')
      : cluster.caData,
    'proxy-url': cluster.proxyUrl,
    config: cluster.execConfig,
  };
}

/** The `gcp` and `azure` auth providers, which came before exec plugins. */
function providerPlugin(config: Readonly<Record<string, string>>, env: Environment): Plugin {
  const { 'cmd-path': path = '', 'cmd-args': args = '', 'access-token': token, expiry } = config;
  const run = async (signal: AbortSignal): Promise<Credential> => {
    const output = await runCommand('/bin/sh', ['-c', `"$0" ${args}`, path], env, signal);
    const text = (key = ''): string | undefined => valueAt(output, key) as string | undefined;
    return { token: text(config['token-key']), expirationTimestamp: text(config['expiry-key']) };
  };
  const written = token ? { token, expirationTimestamp: expiry } : undefined;
  return new Plugin(`the auth provider ${path}`, run, written);
}

/** By a path such as `{.credential.access_token}`. */
function valueAt(json: string, path: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch {
    // The parser's message would quote the token.
    throw new Error('printed no JSON');
  }
  for (const key of path.match(/[^{}.]+/g) ?? [])
    value = (value as Record<string, unknown> | null | undefined)?.[key];
  return value;
}
