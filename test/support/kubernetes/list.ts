import { StatusError } from './status.js';
import { keyOf } from './store.js';

/** One page of a list. Every later page shows the same version as the first. */
export function list(store, selects, query) {
  const { version, after } = query.continue
    ? decode(query.continue)
    : { version: store.version(), after: '' };
  if (Number(query.resourceVersion) > version) {
    throw new StatusError(504, `Too large resource version: ${query.resourceVersion}`);
  }
  const rest = store.at(version).filter((object) => selects(object) && keyOf(object) > after);
  // Version 0 is served from the watch cache, which ignores the limit.
  const limit = (query.resourceVersion !== '0' && Number(query.limit)) || Infinity;
  const page = rest.slice(0, limit);
  return {
    kind: `${store.type.kind}List`,
    apiVersion: store.type.apiVersion,
    metadata: {
      resourceVersion: String(version),
      ...(rest.length > limit && { continue: encode({ version, after: keyOf(page.at(-1)) }) }),
    },
    items: page.map((object) => ({ ...object, kind: undefined, apiVersion: undefined })),
  };
}

function encode(position) {
  return Buffer.from(JSON.stringify(position)).toString('base64url');
}

function decode(token) {
  try {
    return JSON.parse(Buffer.from(token, 'base64url').toString());
  } catch {
    throw new StatusError(400, 'continue key is not valid');
  }
}
