import { createReadStream } from 'node:fs';
import { decode, unreadable } from '../config/yaml/file.js';
import { PlimsollError } from '../support/errors.js';
import { Source } from './yaml/source.js';

const MAX_BYTES = 8 * 1024 * 1024;

/** Reads a file, or standard input for `-`, however an editor saved it. */
export async function readInput(file: string): Promise<Source> {
  const name = file === '-' ? 'stdin' : file;
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    const stream: AsyncIterable<Buffer> = file === '-' ? process.stdin : createReadStream(file);
    for await (const chunk of stream) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > MAX_BYTES) break;
    }
  } catch (error) {
    throw new PlimsollError('CONFIG', `${name}: ${unreadable(error)}`);
  }
  if (size > MAX_BYTES) throw new PlimsollError('CONFIG', `${name}: the file is larger than 8 MiB`);

  const bytes = Buffer.concat(chunks);
  // The output is UTF-8, so only that encoding's byte-order mark is carried over.
  const mark = bytes.toString('utf8', 0, 3) === '\ufeff' ? '\ufeff' : '';
  return Source.of(name, mark + decode(name, bytes).replace(/\r(?!\n)/g, '\n'));
}
