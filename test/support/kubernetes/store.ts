import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { StatusError } from './status.js';

export const keyOf = ({ metadata }) => `${metadata.namespace}/${metadata.name}`;

/** The objects and their history. A change is `{ version, key, before?, after? }`. */
export function createStore(type) {
  const current = new Map();
  const history = [];
  const changes = new EventEmitter().setMaxListeners(0);
  let version = 100;
  let oldest = 0;

  function write(key, after?) {
    const change = { version: ++version, key, before: current.get(key), after };
    if (after) after.metadata.resourceVersion = String(version);
    current.set(key, after);
    history.push(change);
    changes.emit('change', change);
  }

  function since(from) {
    if (from < oldest) throw new StatusError(410, `too old resource version: ${from} (${oldest})`);
    return history.filter((change) => change.version > from);
  }

  return {
    type,
    changes,
    since,
    version: () => version,

    /** The objects as they were at a version, in the order of their keys. */
    at(then) {
      const objects = new Map(current);
      for (const { key, before } of since(then).reverse()) objects.set(key, before);
      return [...objects.keys()].sort().flatMap((key) => objects.get(key) ?? []);
    },

    /** Creates or replaces an object. */
    apply(object) {
      const stored = { ...type, ...structuredClone(object) };
      stored.metadata.namespace ??= 'default';
      const previous = current.get(keyOf(stored))?.metadata;
      stored.metadata.uid = previous?.uid ?? randomUUID();
      stored.metadata.creationTimestamp =
        previous?.creationTimestamp ?? new Date().toISOString().replace(/\.\d+/, '');
      write(keyOf(stored), stored);
    },

    remove(name, namespace = 'default') {
      const key = keyOf({ metadata: { name, namespace } });
      if (!current.get(key)) throw new Error(`there is no object ${key} to remove`);
      write(key);
    },

    /** Expires every version given out so far. Open watches go on. */
    compact() {
      oldest = ++version;
      history.length = 0;
    },
  };
}
