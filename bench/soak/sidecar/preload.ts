// Loaded into the sidecar's process ahead of the product, to count what it holds.
import { readdirSync } from 'node:fs';
import type { Census } from '../growth.js';
import { answerParent } from '../parent.js';

answerParent((): Census => {
  // The second collection frees what the first one's finalizers let go.
  gc?.();
  gc?.();
  const { heapUsed, external } = process.memoryUsage();
  return {
    heapBytes: heapUsed + external,
    sockets: readdirSync('/dev/fd').length,
    timers: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length,
  };
});
