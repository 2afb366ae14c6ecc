import type { Addressed, CheckOf } from '../config/schema/check.js';
import { basicLoginOf } from '../wire/http/basic-login.js';
import { fieldValue, withoutField } from '../wire/http/fields.js';
import { formatRanges, inRanges } from '../wire/http/status.js';
import type { Dialer } from '../wire/net/dialer.js';
import { ask, fixedBody, type Answer } from '../wire/client/ask.js';
import { transportTo } from '../wire/client/backend-transport.js';
import { textOf } from '../wire/client/decode.js';
import { linkOf, type Request, type Transport } from '../wire/http/transport.js';
import type { Verdict } from './check.js';
import { fail, pass, type Probe } from './probe.js';

type Config = Addressed<CheckOf<'http'>>;

/** The start of the decoded body that is matched against. */
const MATCHED_BYTES = 256 * 1024;
/** Compression can make a body larger. What comes after this is read and discarded. */
const KEPT_BYTES = 2 * MATCHED_BYTES;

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
      let verdict: Verdict | undefined;
      try {
        const answer = await ask(used, request, keptBytes, signal, (status) => {
          waitingFor(`the rest of the body of a ${status}`);
        });
        return (verdict = await judge(answer, expect));
      } finally {
        // After a failure, the address may lead to another server.
        if (!(keepAlive && verdict?.ok) && used === transport) close();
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
  const whole = url ?? base;
  const login = whole && basicLoginOf(whole);
  if (login) addDefault('Authorization', login);
  const bytes = body ? Buffer.from(body) : undefined;
  if (bytes) fields.push('Content-Length', String(bytes.length));

  const named = config.port === undefined ? whole?.host : undefined;
  return {
    method,
    target: url ? url.pathname + url.search : (base?.pathname.replace(/\/$/, '') ?? '') + path,
    host: config.host ?? fieldValue(fields, 'host') ?? named,
    fields: withoutField(fields, 'host'),
    body: bytes && fixedBody(bytes),
  };
}

async function judge(answer: Answer, expect: Config['expect']): Promise<Verdict> {
  const returned = `returned ${answer.status}`;
  if (!inRanges(answer.status, expect.status)) {
    const isPlainError = answer.status >= 400 && inRanges(200, expect.status);
    if (isPlainError) return fail(returned);
    return { ...fail(returned), hint: `expected ${formatRanges(expect.status)}` };
  }
  const mismatch = await mismatchOf(answer, expect);
  return mismatch ? fail(`${returned}, but ${mismatch}`) : pass(returned);
}

/** Neither what was expected nor what came is quoted: either may be a secret. */
async function mismatchOf(answer: Answer, expect: Config['expect']): Promise<string | undefined> {
  for (const [name, pattern] of expect.headers) {
    const value = fieldValue(answer.fields, name.toLowerCase());
    if (value === undefined) return `it has no ${name}`;
    if (!pattern.test(value)) return `its ${name} does not match`;
  }
  if (!expect.body && !expect.bodyNot) return undefined;
  const { text } = await textOf(answer, MATCHED_BYTES);
  if (expect.body?.test(text) === false) return 'the body does not match expect.body';
  return expect.bodyNot?.test(text) ? 'the body matches expect.bodyNot' : undefined;
}
