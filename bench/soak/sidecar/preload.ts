// Loaded into the sidecar's process ahead of the product, to count what it holds.
import { createHook } from 'node:async_hooks';
import { readdirSync } from 'node:fs';
import type { Census } from '../growth.js';
import { answerParent } from '../parent.js';

// Node's own count of timers leaves out those that are `unref`ed, as all of a socket's are.
const timers = new Set<{ _destroyed?: boolean }>();
createHook({
  init(_id, type, _cause, resource) {
    if (type === 'Timeout') timers.add(resource);
  },
}).enable();

answerParent((): Census => {
  for (const timer of timers) if (timer._destroyed) timers.delete(timer);
  // The second collection frees what the first one's finalizers let go.
  gc?.();
  gc?.();
  const { heapUsed, external } = process.memoryUsage();
  return {
    heapBytes: heapUsed + external,
    sockets: readdirSync('/dev/fd').length,
    timers: timers.size,
  };
});
