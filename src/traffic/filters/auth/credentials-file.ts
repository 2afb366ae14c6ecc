import { readFile } from 'node:fs/promises';
import type { Credentials } from '../../../config/credentials.js';
import { codeOf, shortageOf } from '../../../support/errors.js';
import type { Runtime } from '../../../support/runtime.js';
import { singleFlight } from '../../../support/single-flight.js';

const REREAD_MS = 1000;

/**
 * Gives what the file holds now, or undefined while it cannot be read. The file is read when a request
 * needs it, at most once a second, so a change is seen however the file was replaced. While this
 * process lacks the resources to read any file, as with no descriptors left, the last table is used.
 */
export function followCredentials<T>(
  file: string,
  parse: (content: Buffer) => Credentials,
  index: (entries: Credentials['entries']) => T,
  { clock, log }: Runtime,
): () => Promise<T | undefined> {
  let last: { readonly content: Buffer; readonly table: T } | 'unreadable' | undefined;
  const read = async (): Promise<T | undefined> => {
    try {
      const content = await readFile(file);
      if (typeof last === 'object' && last.content.equals(content)) return last.table;
      const { entries, badLines } = parse(content);
      if (badLines.length > 0)
        log.warn({ file, lines: badLines.slice(0, 10) }, 'these lines let nobody in');
      last = { content, table: index(entries) };
      return last.table;
    } catch (error) {
      if (typeof last === 'object' && shortageOf(error)) return last.table;
      if (last !== 'unreadable')
        log.error({ file, reason: codeOf(error) }, 'cannot read the credentials; nobody can pass');
      last = 'unreadable';
      return undefined;
    }
  };
  return singleFlight(read, REREAD_MS, clock);
}
