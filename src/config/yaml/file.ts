// From a file's bytes to its text, however an editor saved it.
import { closeSync, openSync, readSync } from 'node:fs';
import { codeOf, messageOf, PlimsollError } from '../../support/errors.js';

export function unreadable(error: unknown): string {
  return `cannot read the file (${codeOf(error) ?? messageOf(error)})`;
}

/** At most `limit` bytes, of a pipe or a device too. */
export function readAtMost(file: string, limit: number): Buffer {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, 'r');
    const buffer = Buffer.allocUnsafe(limit);
    for (let size = 0; ;) {
      const count = readSync(descriptor, buffer, size, limit - size, null);
      size += count;
      if (count === 0 || size === limit) return buffer.subarray(0, size);
    }
  } catch (error) {
    throw new PlimsollError('CONFIG', `${file}: ${unreadable(error)}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** As YAML prescribes: by the byte-order mark, else by where the first character has its zero. */
export function decode(file: string, bytes: Buffer): string {
  const [first, second] = bytes;
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || second === 0) encoding = 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) encoding = 'utf-16be';

  const text = new TextDecoder(encoding).decode(bytes);
  const fault = text.search(isWellFormed(bytes, encoding) ? /\0/ : /[\0\ufffd]/);
  if (fault < 0) return text;
  const line = text.slice(0, fault).split(/\r\n?|\n/).length;
  const problem = 'the file is not UTF-8 or UTF-16; save it as UTF-8';
  throw new PlimsollError('CONFIG', `${file}:${line}: ${problem}`);
}

function isWellFormed(bytes: Buffer, encoding: string): boolean {
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}
