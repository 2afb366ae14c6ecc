// Rewrites a variable or an argument to the sidecar's address, where a host alias cannot be used.
import { named } from '../pod.js';
import { listAt, textAt } from '../yaml/data.js';
import type { Adoption } from './adoption.js';
import { portOf, type Mention } from './calls.js';
import type { Edit, Step } from './edits.js';
import { isHttp } from './protocols.js';
import { appsOf, type Service, type ServicePort } from './services.js';
import { argumentsOf, waitsByConnecting, type Text } from './texts.js';
import { listen, LOOPBACK, upstreamOf, type MayReportLoad } from './upstreams.js';

const FIRST_PORT = 7150;
/** Services whose clients sign the host name, or compare it with a token's issuer. */
const BOUND_TO_HOST = /s3|aws|minio|oidc|oauth|openid|keycloak|\bdex\b|authority|sso\b|saml/i;

export class AddressRewriter {
  /** The mentions that hold a whole address and are safe to rewrite. */
  readonly #mentions: readonly Mention[];
  /** The sidecar's port that replaces each Service port. */
  readonly #ports = new Map<ServicePort, number>();

  constructor(
    private readonly adoption: Adoption,
    private readonly mayReportLoad: MayReportLoad,
  ) {
    const { workload, survey } = adoption;
    this.#mentions = appsOf(workload).flatMap((container) => {
      const texts = survey.textsOf(workload).filter((text) => text.container === container);
      if (texts.some(({ variable = '' }) => /^https?_proxy$/i.test(variable))) return [];
      const scripts = texts.filter(waitsByConnecting);
      const variables = texts.filter(({ variable }) => variable);
      return [...variables, ...(scripts.length > 0 ? [] : argumentsOf(container))]
        .flatMap((text) => survey.mentionsIn(workload, text, 'written'))
        .filter((mention) => isRewritable(mention, mention.portText ? texts : scripts));
    });
  }

  /**
   * Adds a listener for each of the Service's ports that such a mention names. Returns where those
   * mentions are, for the report.
   */
  take(service: Service): string[] {
    const { adoption } = this;
    // A pod may advertise its own Service's address to others, so that is never rewritten.
    if (service.workloads.includes(adoption.workload)) return [];
    const keys = new Set<string>();
    for (const mention of this.#mentions) {
      const port = portOf(mention);
      if (port?.service !== service || !isHttp(adoption.survey.protocols.ofService(port))) continue;
      const earlier = adoption.configuration.addressesOf(upstreamOf(adoption, port));
      const number =
        earlier.find(({ host }) => host === LOOPBACK)?.port ?? adoption.freePort(FIRST_PORT);
      const host = port.number === 80 ? mention.host : `${mention.host}:${port.number}`;
      if (!listen(adoption, port, `${LOOPBACK}:${number}`, this.mayReportLoad, host)) continue;
      this.#ports.set(port, number);
      keys.add(mention.text.variable ?? 'an argument');
    }
    return [...keys];
  }

  edits(): Edit[] {
    const values = new Map<Text, string>();
    // Last first, so that the offsets of earlier mentions stay valid.
    for (const mention of this.#mentions.toReversed()) {
      const { text, start, end, portText } = mention;
      const port = portOf(mention);
      const number = port && this.#ports.get(port);
      if (!number) continue;
      const value = values.get(text) ?? text.written;
      const address = portText ? LOOPBACK : `${LOOPBACK}:${number}`;
      if (portText) values.set(portText, String(number));
      values.set(text, value.slice(0, start) + address + value.slice(end));
    }
    return [...values].reverse().map(([text, value]) => assignment(text, value));
  }
}

/**
 * A variable that one of `readers` refers to is not rewritable, since that reader might put it to
 * another use.
 */
function isRewritable(mention: Mention, readers: readonly Text[]): boolean {
  const { text, key, host, port, portText, service } = mention;
  const names = [text.variable, portText?.variable].flatMap((name) => name ?? []);
  return (
    port !== undefined &&
    !BOUND_TO_HOST.test(`${key.replaceAll('_', ' ')} ${host}`) &&
    // With several ports, the host may be used with another than the one beside it.
    (!portText || service?.ports.length === 1) &&
    !readers.some(({ written }) => names.some((name) => written.includes(name)))
  );
}

/** A ConfigMap may serve other pods too, so the container gets a variable of its own. */
function assignment({ container, variable: name, list, written }: Text, value: string): Edit {
  const path: Step[] = ['containers', { name: container.name }, list ?? 'env'];
  if (list) return { path, isItem: true, from: written, to: value };
  const entry = listAt(container, 'env').findLast(named(name));
  if (!entry) return { path, add: { name, value } };
  if (textAt(entry, 'value'))
    return { path: [...path, { name }, 'value'], from: written, to: value };
  return { path: [...path, { name }], from: entry, to: { name, value } };
}
