// How V8 is run. Only the sidecar tunes it: the library leaves the program that uses it alone.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** A minor garbage collection runs each time socket reads have allocated this much. */
const SWEEP_BYTES = 4 * 2 ** 20;

let gc: NodeJS.GCFunction | undefined;
let unsweptBytes = -Infinity;

export function tuneV8(): void {
  // The Maglev compiler would hold 20 MB permanently, only to make the first few thousand requests cheaper.
  setFlagsFromString('--no-maglev');
  unsweptBytes = 0;
}

export function collectGarbage(kind: 'minor' | 'major'): void {
  if (!gc) {
    setFlagsFromString('--expose-gc');
    gc = runInNewContext('gc') as NodeJS.GCFunction;
  }
  if (kind === 'major') gc();
  else gc({ type: 'minor' });
}

/**
 * Call it for each read for which Node allocated a buffer. Those lie outside the heap, so a large body
 * rarely triggers a minor collection, and V8 would free them with full collections, which cost more
 * than forwarding the body.
 */
export function countRead(bytes: number): void {
  if ((unsweptBytes += bytes) < SWEEP_BYTES) return;
  unsweptBytes = 0;
  collectGarbage('minor');
}
