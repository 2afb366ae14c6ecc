// Kubeconfig files, read as kubectl reads them where the library does not.
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, dirname, resolve } from 'node:path';
import type { Cluster, User } from '@kubernetes/client-node';
// The package's index would also load every generated API, at several times the memory.
import { KubeConfig } from '@kubernetes/client-node/dist/config.js';
import { parse } from 'yaml';
import { messageOf, PlimsollError } from '../../../support/errors.js';
import type { ExecConfig, PluginCluster } from './plugin.js';

/** The current context. */
export interface KubeContext {
  readonly cluster: PluginCluster;
  readonly user: User | undefined;
  readonly namespace: string | undefined;
}

/** The fields of the file that the library ignores. */
interface RawKubeconfig {
  readonly users?: readonly { readonly user?: { readonly tokenFile?: string } }[];
  readonly clusters?: readonly {
    readonly cluster?: { readonly extensions?: readonly { name?: string; extension?: unknown }[] };
  }[];
}

const EXEC_EXTENSION = 'client.authentication.k8s.io/exec';

/** The first file to name something wins, and missing files are passed over. */
export function readKubeconfig(files: readonly string[]): KubeContext {
  const merged = new KubeConfig();
  const present = files.filter((file) => existsSync(file));
  for (const part of (present.length > 0 ? present : files).map(readFile)) {
    merged.clusters.push(...part.clusters);
    merged.users.push(...part.users);
    merged.contexts.push(...part.contexts);
    merged.currentContext ||= part.currentContext;
  }
  const [cluster, user] = [merged.getCurrentCluster(), merged.getCurrentUser() ?? undefined];
  const server = cluster && withScheme(cluster, user);
  if (!server || !URL.canParse(server)) {
    throw new PlimsollError(
      'CONFIG',
      `the kubeconfig ${files.join(delimiter)} has no current context with a server`,
    );
  }
  const namespace = merged.getContextObject(merged.currentContext)?.namespace;
  return { cluster: { ...cluster, server }, user, namespace };
}

function withScheme({ server, caData, caFile, skipTLSVerify }: Cluster, user?: User): string {
  const isSecure = [caData, caFile, skipTLSVerify, user?.certData, user?.certFile].some(Boolean);
  return server.includes('://') ? server : `${isSecure ? 'https' : 'http'}://${server}`;
}

function readFile(file: string): KubeConfig {
  const config = new KubeConfig();
  try {
    config.loadFromFile(file);
    const { users, clusters } = parse(readFileSync(file, 'utf8')) as RawKubeconfig;
    config.users = config.users.map((user, index) =>
      completed(user, users?.[index]?.user?.tokenFile, dirname(file)),
    );
    config.clusters = config.clusters.map((cluster, index) => {
      const extensions = clusters?.[index]?.cluster?.extensions ?? [];
      const execConfig = extensions.find(({ name }) => name === EXEC_EXTENSION)?.extension;
      return { ...cluster, execConfig };
    });
    return config;
  } catch (error) {
    // The lines after the first quote the file, tokens and all.
    const [reason = ''] = messageOf(error).split('\n');
    throw new PlimsollError('CONFIG', `cannot load the kubeconfig ${file}: ${reason}`);
  }
}

/** `tokenFile` names a token that rotates. It and a plugin's path start at the kubeconfig's folder. */
function completed(user: User, tokenFile: string | undefined, folder: string): User {
  const exec = user.exec as ExecConfig | null | undefined;
  const command = exec?.command?.includes('/') && resolve(folder, exec.command);
  const located = command && existsSync(command) ? { ...user, exec: { ...exec, command } } : user;
  if (!tokenFile) return located;
  const config = { tokenFile: resolve(folder, tokenFile) };
  return { ...located, token: undefined, authProvider: { name: 'tokenFile', config } };
}
