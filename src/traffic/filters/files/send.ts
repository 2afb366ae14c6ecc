import type { FileHandle } from 'node:fs/promises';
import { Watchdog } from '../../../support/watchdog.js';
import { NO_FIELDS } from '../../../wire/http/fields.js';
import type { Client } from '../../exchange/handler.js';
import type { Result } from '../../exchange/result.js';
import type { Part } from '../conditions.js';
import { denial } from '../outcomes.js';

const CHUNK_BYTES = 64 * 1024;

const CUT = denial('files', 500, 'the file could not be read to its end');

/** Sends a part of a file as fast as the client takes it, and closes the file. Never rejects. */
export async function sendFile(
  file: FileHandle,
  { status, fields, start, end }: Part,
  client: Client,
  idleMs: number,
): Promise<Result> {
  const left = new AbortController();
  let goOn = (): void => undefined;
  const onLeave = (): void => {
    left.abort();
    goOn();
  };
  const watchdog = new Watchdog(onLeave);
  client.watcher = { onDrain: () => goOn(), onLeave };
  try {
    client.respond({ status, fields });
    for (let at = client.request.method === 'HEAD' ? end : start; at < end;) {
      const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - at));
      const { bytesRead } = await file.read(chunk, 0, chunk.length, at);
      left.signal.throwIfAborted();
      if (bytesRead === 0) throw new Error('it has shrunk');
      at += bytesRead;
      if (client.write(chunk.subarray(0, bytesRead)) || at === end) continue;
      watchdog.expectWithin(idleMs);
      await new Promise<void>((resolve) => (goOn = resolve));
    }
    client.end(NO_FIELDS);
    client.discardBody();
    return { status, tries: 0 };
  } catch {
    client.abort();
    return { status, tries: 0, refusal: left.signal.aborted ? undefined : CUT };
  } finally {
    client.watcher = undefined;
    watchdog.stop();
    await file.close().catch(() => undefined);
  }
}
