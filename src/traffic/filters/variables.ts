import { randomBytes } from 'node:crypto';
import type { EditsConfig, HeadersConfig } from '../../config/schema/filters/headers.js';
import type { Template, Variable } from '../../config/template.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { cookieValue } from '../../wire/http/cookies.js';
import {
  fieldValue,
  filterFields,
  forEachField,
  HeaderNameSet,
  trimmed,
  withoutFields,
  type Fields,
} from '../../wire/http/fields.js';
import { queryParameter, escaped, hostNameOf } from '../../wire/http/target.js';
import { clientIpOf } from '../exchange/forwarded.js';

/** Keyed by a request's headers, which stay the same object whatever else a filter changes. */
const requestIds = new WeakMap<Fields, string>();

/** A header whose variables come to nothing is left out, as in nginx. */
export function render(headers: HeadersConfig, request: IncomingRequest): string[] {
  const fields: string[] = [];
  for (const [name, template] of headers) {
    const value = fill(template, request);
    if (value !== '' || template.length === 0) fields.push(name, value);
  }
  return fields;
}

export function editorOf({
  set,
  add,
  remove,
  default: defaults,
}: EditsConfig): (fields: Fields, request: IncomingRequest) => Fields {
  const dropped = new HeaderNameSet([...set.keys(), ...remove].map((name) => name.toLowerCase()));
  return (fields, request) => {
    const edited = withoutFields(fields, dropped).concat(
      render(set, request),
      render(add, request),
    );
    if (defaults.size === 0) return edited;
    const isMissing = (name: string): boolean => fieldValue(edited, name) === undefined;
    return edited.concat(filterFields(render(defaults, request), isMissing));
  };
}

/** In the query, a variable is escaped so that it stays one parameter. */
export function fillUrl(template: Template, request: IncomingRequest): string {
  let url = '';
  for (const part of template) {
    if (typeof part === 'string') url += part;
    else {
      const value = fill([part], request);
      url += url.includes('?') ? escaped(value, /[^!-~]|[%&+#;]/g) : value;
    }
  }
  return url;
}

function fill(template: Template, request: IncomingRequest): string {
  let text = '';
  for (const part of template)
    text +=
      typeof part === 'string'
        ? part
        : (read(part, request) ?? '').replace(/[^\t -~\x80-\xff]/g, '');
  return trimmed(text);
}

function read(variable: Variable, request: IncomingRequest): string | undefined {
  const { host, target, fields, peer } = request;
  switch (variable.kind) {
    case 'remote_addr':
      return clientIpOf(request);
    case 'caller':
      return peer.principal?.id;
    case 'host':
      return host && hostNameOf(host);
    case 'scheme':
      return peer.secure ? 'https' : 'http';
    case 'request_uri':
      return target;
    case 'request_id':
      if (!requestIds.has(fields)) requestIds.set(fields, randomBytes(16).toString('hex'));
      return requestIds.get(fields);
    case 'proxy_add_x_forwarded_for':
      return [fieldValue(fields, 'x-forwarded-for'), peer.ip].filter(Boolean).join(', ');
    case 'http':
      return headerOf(request, variable.name.toLowerCase().replaceAll('_', '-'));
    case 'cookie':
      return cookieValue(fields, variable.name);
    case 'lookalike':
      return variable.name;
    case 'arg':
      return queryParameter(target, variable.name);
  }
}

function headerOf({ host, fields }: IncomingRequest, name: string): string | undefined {
  // In HTTP/2 the host is no header, and cookies may come one by one.
  if (name === 'host') return host;
  if (name !== 'cookie') return fieldValue(fields, name);
  const crumbs: string[] = [];
  forEachField(fields, (each, value) => each.toLowerCase() === name && crumbs.push(value));
  return crumbs.join('; ');
}
