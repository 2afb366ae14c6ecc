// What a configuration asks of the pod that runs it. It is read with no environment, so the output
// is the same on every machine, and what a variable holds cannot get into it.
import { createHash } from 'node:crypto';
import { parseDocument, type ConfigDocument } from '../config/document.js';
import { configError, parseConfig } from '../config/load.js';
import { Collector, formatPath, type Mistake, type Path } from '../config/mistake.js';
import { whereKnown } from '../config/partial-values.js';
import type { Config } from '../config/schema/index.js';
import { portsOf, type Port } from '../config/schema/relations.js';
import type { ServiceReference } from '../config/schema/source.js';
import { isRecord } from '../config/shape.js';
import { variablesIn } from '../config/variables.js';
import { PlimsollError } from '../support/errors.js';
import { isLoopback } from '../wire/net/address.js';
import {
  appPortsOf,
  inboundOf,
  appListenersOf,
  variablesOf,
  type AppPort,
  type Inbound,
  type AppListeners,
} from './traffic.js';
import { at, listAt, mappingAt, textAt } from './yaml/data.js';

export const CONFIG_FOLDER = '/etc/plimsoll';

/** The settings that decide the pod's ports, probes and permissions. */
const ESSENTIAL =
  /^(upstreams\..+\.service|kubernetes\.api|(probes|inbound\[\d+\])\.listen|readiness\.timeout)$/;

export interface Settings {
  /** For the ConfigMap: as written, with `${NAME}` unexpanded. */
  readonly text: string;
  readonly checksum: string;
  readonly hasUpstreams: boolean;
  readonly services: readonly ServiceReference[];
  readonly api: Config['kubernetes']['api'];
  readonly probesPort: number;
  readonly identity: Config['identity'];
  /** The app's ports whose inbound entry has `mtls`. */
  readonly securedPorts: readonly number[];
  readonly inbound: readonly Inbound[];
  /** The ports on which it expects the app. */
  readonly appPorts: readonly AppPort[];
  readonly listeners: AppListeners;
  /** The environment variables that tell the app where its upstreams are. */
  readonly appVariables: ReadonlyMap<string, string>;
  /**
   * Every port that the sidecar listens on, as far as that is known without the pod's variables.
   */
  readonly ports: readonly Port[];
  readonly readinessTimeoutMs: number;
  readonly shutdownTimeoutMs: number | undefined;
  /** Whether the load that it reports is that of the app's processes. */
  readonly watchesProcesses: boolean;
  /** Each variable that it reads, and whether it must be set. */
  readonly variables: ReadonlyMap<string, boolean>;
  /** The settings that name a file which the image does not have. */
  readonly files: readonly string[];
  /** The settings that name a Unix socket. */
  readonly sockets: readonly string[];
  /** The settings that have a password written out. */
  readonly passwords: readonly string[];
}

/** Throws for any mistake, except a missing variable or file that only the pod needs. */
export function settingsOf(file: string, document: ConfigDocument): Settings {
  const { source, value } = document;
  const collector = new Collector();
  const config = collector.at([], () => parseConfig(value, {}, CONFIG_FOLDER));
  const mistakes = [...document.mistakes, ...collector.list.flatMap(forInject)];
  const probes = whereKnown(() => config.probes.listen);
  if (probes && (probes.port === 0 || isLoopback(probes))) {
    const problem = "the kubelet needs a fixed port on the pod's address, such as :7141";
    mistakes.push({ path: ['probes', 'listen'], problem });
  }
  if (!probes || mistakes.length > 0) throw configError(mistakes, file, document);

  const texts = [...textsIn(value)];
  const uses = texts.flatMap(({ text }) => variablesIn(text));
  const required = new Set(uses.filter(({ optional }) => !optional).map(({ name }) => name));
  // Blank lines at the end matter only to a block scalar that keeps them.
  const text = /[|>]\d?\+/.test(source) ? source : `${source.trimEnd()}\n`;
  const listeners = appListenersOf(config);
  return {
    text,
    checksum: createHash('sha256').update(text).digest('hex').slice(0, 16),
    hasUpstreams: config.upstreams.size > 0,
    services: [...config.upstreams.values()].flatMap(({ service }) => service ?? []),
    api: config.kubernetes.api,
    probesPort: probes.port,
    identity: whereKnown(() => config.identity && { ...config.identity }),
    securedPorts: config.inbound.flatMap((it) => whereKnown(() => it.mtls && it.app.port) ?? []),
    inbound: inboundOf(config),
    appPorts: appPortsOf(config),
    listeners,
    appVariables: variablesOf(listeners).app,
    ports: portsOf(config),
    readinessTimeoutMs: config.readiness.timeout,
    shutdownTimeoutMs: whereKnown(() => config.shutdown.timeout),
    watchesProcesses:
      textAt(value, 'report', 'source') === 'cpu' || !!textAt(value, 'report', 'process'),
    variables: new Map(uses.map(({ name }) => [name, required.has(name)])),
    files: collector.list
      .filter(({ missing }) => missing === 'file')
      .map(({ path }) => formatPath(path)),
    sockets: texts
      .filter(({ text }) => text.startsWith('unix:'))
      .map(({ path }) => formatPath(path)),
    passwords: texts.filter(holdsPassword).map(({ path }) => formatPath(path)),
  };
}

function forInject(mistake: Mistake): Mistake[] {
  if (!mistake.missing) return [mistake];
  const problem = 'inject needs this value to write the pod: write it out, or as ${NAME:-default}';
  return ESSENTIAL.test(formatPath(mistake.path)) ? [{ ...mistake, problem }] : [];
}

interface Text {
  readonly path: Path;
  readonly text: string;
}

function* textsIn(value: unknown, path: Path = []): Generator<Text> {
  if (typeof value === 'string') yield { path, text: value };
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) yield* textsIn(item, [...path, index]);
  }
  if (isRecord(value)) {
    for (const [key, item] of Object.entries(value)) yield* textsIn(item, [...path, key]);
  }
}

function holdsPassword({ path, text }: Text): boolean {
  const password = /^(password|secret|token|authorization)$/i.test(String(path.at(-1)))
    ? text
    : /^\w+:\/\/[^/:@]*:([^/@]+)@/.exec(text)?.[1];
  return !!password && variablesIn(text).length === 0;
}

/** It does not check the settings, so that a configuration with a mistake can still be removed. */
export function usesMtls(text = ''): boolean {
  try {
    const { value } = parseDocument('', text);
    return [
      ...listAt(value, 'listeners'),
      ...listAt(value, 'inbound'),
      ...Object.values(mappingAt(value, 'upstreams')),
    ].some((entry) => at(entry, 'mtls') && textAt(entry, 'mtls')?.toLowerCase() !== 'false');
  } catch (error) {
    if (error instanceof PlimsollError) return false;
    throw error;
  }
}
