// Which Services a workload calls, as far as its texts name them, or the user does.
import { PlimsollError } from '../../support/errors.js';
import { titleOf, type Workload } from '../workloads.js';
import { textAt } from '../yaml/data.js';
import type { Service, ServicePort } from './services.js';
import type { Text } from './texts.js';

const CALLS_ANNOTATION = 'plimsoll/calls';

const HOST = /(?<![\w.-])[a-z\d][\w.-]*/gi;
const SERVICE_HOST = /^([a-z\d-]+)(?:\.([a-z\d-]+)(\.svc(?:\.[a-z\d.-]+)?)?)?\.?$/;
/** How much of what stands before a host is read, for its scheme or its key. */
const CONTEXT_LENGTH = 200;
const SCHEME = /([a-z][a-z\d+]*):\/\/\/?(?:[^\s/@]*@)?$/i;
const DEFAULT_PORTS = new Map(Object.entries({ http: 80, ws: 80, https: 443, wss: 443 }));
/** A word with no scheme, port or namespace is a host only after such a key. */
const HOST_KEY =
  /(host(name)?|addr(ess)?|server|endpoint|ur[li]|target|upstream|service|svc)s?\W*$/i;
/**
 * A variable such as `ORDERS_HOST`. `SERVER_HOST` and its like are excluded, since `SERVER_PORT` is
 * the app's own port.
 */
const HOST_VARIABLE =
  /^(?!(?:server|service|app|http|grpc|web|listen)_[a-z]+$)(.+_)(host(name)?|addr(ess)?|server)$/i;
/** Keys whose address the app does not connect to, but compares or hands to someone else. */
const NOT_DIALLED =
  /no_proxy|issuer|audience|origin|redirect|callback|public|external|adverti[sz]e|webhook|allowed|browser|^(react_app|vite)_/i;

/** A place where a text names a host that may be a Service. */
export interface Mention {
  readonly text: Text;
  /** The offsets of the host in the text, with its port if that is written. */
  readonly start: number;
  readonly end: number;
  /** The name of the text's variable, and the word before the host. */
  readonly key: string;
  readonly host: string;
  readonly scheme: string | undefined;
  readonly port: number | undefined;
  /** The variable that gives the port, as `ORDERS_PORT` does beside `ORDERS_HOST`. */
  readonly portText: Text | undefined;
  /** Undefined if the input has no such Service. */
  readonly service: Service | undefined;
}

export interface Call {
  readonly service: Service;
  /** The user has named it, and not by `*`. */
  isNamed: boolean;
  readonly mentions: Mention[];
}

/** `texts` are all of the workload's. A text with no Service's name in it gives nothing. */
export function mentionsIn(
  text: Text,
  form: 'written' | 'expanded',
  context: { workload: Workload; texts: readonly Text[]; services: readonly Service[] },
): Mention[] {
  const whole = text[form];
  const names = new Set(context.services.map(({ name }) => name));
  return Array.from(whole.matchAll(HOST)).flatMap(({ 0: found, index: start }): Mention[] => {
    const host = found.toLowerCase();
    const [, name = '', namespace, suffix] = SERVICE_HOST.exec(host) ?? [];
    if (!suffix && !names.has(name)) return [];
    const service = context.services.find(
      (each) => each.name === name && each.namespace === (namespace ?? context.workload.namespace),
    );
    const before = whole.slice(Math.max(0, start - CONTEXT_LENGTH), start);
    const after = whole.slice(start + host.length, start + host.length + 8);
    const scheme = SCHEME.exec(before)?.[1]?.toLowerCase();
    const [written = '', digits] = /^:(\d+)(?![\w.])/.exec(after) ?? [];
    if (!service && !suffix && !(scheme && namespace)) return [];
    if (!scheme && (/[/@]$/.test(before) || after.startsWith('@'))) return [];
    const word = /([\w.-]+)\W*$/.exec(before.replace(SCHEME, ''))?.[1];
    const key = [text.variable, word ?? text.flag].filter(Boolean).join(' ');
    if (NOT_DIALLED.test(key)) return [];
    const isBare = !scheme && !digits && !namespace;
    if (isBare && !HOST_KEY.test(key)) return [];

    const portText = host === whole ? portTextOf(text, context.texts) : undefined;
    const implied = after.startsWith(':') ? undefined : DEFAULT_PORTS.get(scheme ?? '');
    const port = Number(digits ?? portText?.written) || implied;
    const end = start + host.length + written.length;
    const mention = { text, start, end, key, host, scheme, port, portText, service };
    // A number that is none of the Service's ports is something else, such as an image's tag.
    return service && port && !service.isHeadless && !portOf(mention) ? [] : [mention];
  });
}

export function portOf({ service, port }: Mention): ServicePort | undefined {
  return service?.ports.find(({ number, transport }) => number === port && transport === 'TCP');
}

function portTextOf({ container, variable = '' }: Text, texts: readonly Text[]): Text | undefined {
  const stem = HOST_VARIABLE.exec(variable)?.[1]?.toUpperCase();
  return texts.find(
    (each) =>
      stem && each.container === container && each.variable?.toUpperCase() === `${stem}PORT`,
  );
}

/** `stated` are Services as `NAME`, `NAME.NAMESPACE` or `*`, beside those of its annotation. */
export function callsOf(
  workload: Workload,
  mentions: readonly Mention[],
  stated: readonly string[],
  services: readonly Service[],
): Call[] {
  const calls = new Map<Service, Call>();
  const callTo = (service: Service): Call => {
    const call = calls.get(service) ?? { service, isNamed: false, mentions: [] };
    calls.set(service, call);
    return call;
  };
  for (const mention of mentions) {
    const { service, scheme, port } = mention;
    // A pod is often given its own Service's name, which is not a call.
    const isOwnName = service?.workloads.includes(workload) && !scheme && !port;
    if (service && !isOwnName) callTo(service).mentions.push(mention);
  }

  const annotated = [workload.podMetadata, workload.value.metadata].flatMap((metadata) =>
    splitList(textAt(metadata, 'annotations', CALLS_ANNOTATION) ?? ''),
  );
  for (const wanted of [...annotated, ...stated]) {
    const [name, namespace = workload.namespace] = wanted.split('.');
    const service = services.find((each) => each.name === name && each.namespace === namespace);
    if (wanted === '*') services.forEach(callTo);
    else if (service) callTo(service).isNamed = true;
    else {
      const known = services.map((each) => nameFrom(workload, each)).join(', ') || 'none';
      const source = annotated.includes(wanted) ? `its annotation ${CALLS_ANNOTATION}` : '--calls';
      const problem = `${source} names ${wanted}, which is no Service of the input`;
      throw new PlimsollError('CONFIG', `${titleOf(workload)}: ${problem}; there are: ${known}`);
    }
  }
  return [...calls.values()];
}

export function splitList(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

/** The shortest name by which a workload reaches a Service. */
export function nameFrom(workload: Workload, { name, namespace }: Service): string {
  return namespace === workload.namespace ? name : `${name}.${namespace ?? '?'}`;
}
