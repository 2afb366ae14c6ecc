import { unescape } from 'node:querystring';
import type { Aimed, CheckOf } from '../config/schema/check.js';
import { fieldValue, withoutField } from '../wire/http/fields.js';
import { inRanges } from '../wire/http/status.js';
import type { Dialer } from '../wire/net/dialer.js';
import { ask, fixedBody, type Answer } from '../wire/client/ask.js';
import { transportTo } from '../wire/client/backend-transport.js';
import { linkOf, type Request, type Transport } from '../wire/http/transport.js';
import { fail, pass, type Probe } from './probe.js';

type Config = Aimed<CheckOf<'http'>>;

/** The start of a body that is matched against; the rest is read and discarded. */
const KEPT_BYTES = 256 * 1024;

export function httpProbe(config: Config, dialer: Dialer): Probe {
  const { address, protocol = 'http1', keepAlive, expect, url } = config;
  const request = requestOf(config);
  const keptBytes = (expect.body ?? expect.bodyNot) ? KEPT_BYTES : 0;
  const shown = url ? url.origin + url.pathname + url.search : (config.path ?? '/');
  let transport: Transport | undefined;
  const close = (): void => {
    transport?.close();
    transport = undefined;
  };

  return {
    // A query may hold a token.
    subject: `${config.method} ${shown.replace(/\?.*/s, '?…')}`,
    close,
    async ask(signal, waitingFor) {
      waitingFor('an answer');
      const used = (transport ??= transportTo(address, protocol, linkOf(dialer)));
      try {
        const answer = await ask(used, request, keptBytes, signal, (status) => {
          waitingFor(`the rest of the body of a ${status}`);
        });
        const returned = `returned ${answer.status}`;
        if (!inRanges(answer.status, expect.status)) return fail(returned);
        const objection = objectionTo(answer, expect);
        return objection ? fail(`${returned}, but ${objection}`) : pass(returned);
      } finally {
        if (!keepAlive && used === transport) close();
      }
    },
  };
}

function requestOf({ url, base, path = '/', method, headers, body, ...config }: Config): Request {
  const fields = [...headers].flat();
  const addDefault = (name: string, value: string): void => {
    if (fieldValue(fields, name.toLowerCase()) === undefined) fields.push(name, value);
  };
  addDefault('User-Agent', 'plimsoll');
  const { username = '', password = '' } = url ?? base ?? {};
  if (username || password) {
    const login = Buffer.from(`${unescape(username)}:${unescape(password)}`);
    addDefault('Authorization', `Basic ${login.toString('base64')}`);
  }
  const bytes = body ? Buffer.from(body) : undefined;
  if (bytes) fields.push('Content-Length', String(bytes.length));

  const named = config.port === undefined ? (url ?? base)?.host : undefined;
  return {
    method,
    target: url ? url.pathname + url.search : (base?.pathname.replace(/\/$/, '') ?? '') + path,
    host: config.host ?? fieldValue(fields, 'host') ?? named,
    fields: withoutField(fields, 'host'),
    body: bytes && fixedBody(bytes),
  };
}

/** Neither what was expected nor what came is quoted: either may be a secret. */
function objectionTo({ fields, body }: Answer, expect: Config['expect']): string | undefined {
  for (const [name, pattern] of expect.headers) {
    const value = fieldValue(fields, name.toLowerCase());
    if (value === undefined) return `it has no ${name}`;
    if (!pattern.test(value)) return `its ${name} does not match`;
  }
  const text = body.toString();
  if (expect.body?.test(text) === false) return 'the body does not match expect.body';
  return expect.bodyNot?.test(text) ? 'the body matches expect.bodyNot' : undefined;
}
