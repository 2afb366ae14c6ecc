import { constants, type Stats } from 'node:fs';
import { open, realpath, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../../../support/errors.js';
import { isUnder, stemOf, unescaped } from '../../../wire/http/target.js';

export interface OpenFile {
  readonly name: string;
  readonly handle: FileHandle;
  readonly stats: Stats;
}

export type Found = OpenFile | 'folder' | 'missing';

const ABSENT = ['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP', 'ENXIO'];
/** Without O_NONBLOCK, opening a FIFO would hold a thread for ever. */
const FLAGS = constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW;

/**
 * The file name for a normalised path. Undefined for a dot file, and for a path with an encoded
 * slash or NUL.
 */
export function nameOf(path: string): string | undefined {
  if (/%(2f|00)|\/\.(?!well-known(\/|$))/i.test(path) || !path.startsWith('/')) return undefined;
  return Buffer.from(unescaped(path), 'latin1').toString();
}

/** Opens a plain file. Links are followed, as a ConfigMap needs, but never out of the root. */
export async function find(root: string, name: string, triesLeft = 2): Promise<Found> {
  try {
    const realRoot = await realpath(root);
    const real = await realpath(join(realRoot, name));
    if (!isUnder(real, stemOf(realRoot))) return 'missing';
    const handle = await open(real, FLAGS);
    const stats = await handle.stat().catch(() => undefined);
    if (stats?.isFile()) return { name, handle, stats };
    await handle.close();
    return stats?.isDirectory() ? 'folder' : 'missing';
  } catch (error) {
    if (!ABSENT.includes(codeOf(error) ?? '')) throw error;
    // The kubelet may have swapped a ConfigMap's folder under this very look-up.
    return triesLeft > 1 ? find(root, name, triesLeft - 1) : 'missing';
  }
}
