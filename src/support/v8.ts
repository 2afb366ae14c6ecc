// How V8 is run. Only the sidecar tunes it: the library leaves the program that uses it alone.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** The young heap is collected each time that sockets have allocated this much. */
const SWEEP_BYTES = 4 * 2 ** 20;

let gc: NodeJS.GCFunction | undefined;
let unsweptBytes = -Infinity;

export function tuneV8(): void {
  // Its middle compiler would keep 20 MB for good, to make the first few thousand requests cheaper.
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
 * For each read for which Node has allocated a buffer. Those lie outside the heap, so a large body hardly
 * fills that, and V8 would free them by full collections, which cost more than to pass the body on.
 */
export function countRead(bytes: number): void {
  if ((unsweptBytes += bytes) < SWEEP_BYTES) return;
  unsweptBytes = 0;
  collectGarbage('minor');
}
