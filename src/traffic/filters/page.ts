import type { HeadersConfig } from '../../config/schema/filters/headers.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { endToEnd, fieldValue, type Fields } from '../../wire/http/fields.js';
import { render } from './variables.js';

const BODY_FIELDS = /^(content-(?!security-policy)|(etag|last-modified|trailer)$|.*digest$)/;

/**
 * Whether a header, by its lower-case name, describes the body, and so must go when the body is
 * replaced. `Retry-After`, a challenge and the like stay.
 */
export function describesBody(name: string): boolean {
  return BODY_FIELDS.test(name);
}

interface PageConfig {
  readonly body: string | undefined;
  readonly file: string | undefined;
  readonly headers: HeadersConfig;
}

/** What `respond` and `errors` answer with. */
export class Page {
  readonly body: Buffer;
  readonly #type: string;

  constructor(private readonly config: PageConfig) {
    const { body = '', file } = config;
    this.body = file === undefined ? Buffer.from(body) : Buffer.from(file, 'latin1');
    this.#type = `text/${file === undefined ? 'plain' : 'html'}; charset=utf-8`;
  }

  fieldsFor(request: IncomingRequest, headers = this.config.headers): Fields {
    const fields = endToEnd(render(headers, request));
    if (this.body.length > 0 && fieldValue(fields, 'content-type') === undefined)
      fields.push('Content-Type', this.#type);
    return [...fields, 'Content-Length', String(this.body.length)];
  }
}
