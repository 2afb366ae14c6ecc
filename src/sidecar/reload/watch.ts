import { stat } from 'node:fs/promises';
import { repeat, type Repetition } from '../../support/repeat.js';
import { codeOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';

const INTERVAL_MS = 500;

/** Differs after a write, a rename over the file, or a swap of a link on the way to it. */
export function stampOf(file: string): Promise<string> {
  return stat(file, { bigint: true }).then(
    ({ dev, ino, size, mtimeNs, ctimeNs }) => [dev, ino, size, mtimeNs, ctimeNs].join(),
    (error: unknown) => codeOf(error) ?? '',
  );
}

/**
 * Tells when the file is no longer as in `stamp` and has looked the same twice, so not in the middle
 * of a write. It polls, since the kernel's events follow one inode, and miss a ConfigMap's swap.
 */
export function watchFile(
  file: string,
  stamp: string,
  onChange: () => void,
  runtime: Runtime,
): Repetition {
  let [told, seen] = [stamp, stamp];
  const look = (now: string): void => {
    if (now === seen && now !== told) {
      told = now;
      onChange();
    }
    seen = now;
  };
  return repeat(() => stampOf(file), look, INTERVAL_MS, runtime);
}
