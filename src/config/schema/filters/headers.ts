import { boolean, statusRange, token } from '../../formats.js';
import { refuse } from '../../mistake.js';
import { map, oneOrMore, optional, refine, section, setting, type Infer } from '../../shape.js';
import { template } from '../../template.js';

const RESERVED_HEADERS =
  /^(connection|content-length|expect|keep-alive|te|trailer|transfer-encoding|upgrade|via)$/i;

export const editableHeader = refine(token, (name) => {
  if (name.toLowerCase() === 'host') refuse('is changed with rewrite.host');
  return RESERVED_HEADERS.test(name) ? refuse('is set by Plimsoll') : name;
});

export const headers = map(editableHeader, template);

const EDITS = {
  set: setting(headers, {}, 'Headers that replace any of their name. Values may have variables.'),
  add: setting(headers, {}, 'Headers that go beside any of their name.'),
  default: setting(headers, {}, 'Headers that are added only if there is none of their name.'),
  remove: setting(oneOrMore(editableHeader, true), [], 'Headers that are taken out.'),
};

export const requestHeaders = section(EDITS);

export const responseHeaders = section({
  ...EDITS,
  statuses: optional(oneOrMore(statusRange), 'Only responses with these statuses are changed.'),
  always: setting(boolean, false, "Also changes Plimsoll's own errors."),
});

export type HeadersConfig = Infer<typeof headers>;
export type EditsConfig = Infer<typeof requestHeaders>;
