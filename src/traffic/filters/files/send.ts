import type { FileHandle } from 'node:fs/promises';
import type { Caller } from '../../../wire/http/caller.js';
import { NO_FIELDS } from '../../../wire/http/fields.js';
import type { Refusal } from '../../../wire/http/refusal.js';
import type { Context, Done } from '../../exchange/context.js';
import { Download } from '../../exchange/download.js';
import type { Part } from '../conditions.js';
import { denial } from '../filter.js';

const READ_BYTES = { usual: 64 * 1024, throttled: 16 * 1024 };

const CUT = denial('files', 500, 'the file could not be read to its end');

/** Sends a part of a file as fast as the client takes it, and closes the file. */
export function sendFile(
  file: FileHandle,
  { status, fields, start, end }: Part,
  client: Caller,
  context: Context,
  done: Done,
): void {
  const download = new Download(client, context);
  let at = client.request.method === 'HEAD' ? end : start;
  let state: 'reading' | 'blocked' | 'over' = 'reading';

  const finish = (isWhole: boolean, refusal?: Refusal): void => {
    if (state === 'over') return;
    state = 'over';
    file.close().catch(() => undefined);
    if (isWhole) download.end(NO_FIELDS);
    else download.abort();
    download.discardBody();
    download.close(done, { status, tries: 0, refusal });
  };
  const onRead = (chunk: Buffer | undefined): void => {
    if (state === 'over') return;
    // With no bytes, the file has shrunk.
    if (!chunk?.length) return finish(false, CUT);
    at += chunk.length;
    if (download.write(chunk) || at === end) read();
    else state = 'blocked';
  };
  const read = (): void => {
    if (at === end) return finish(true);
    state = 'reading';
    const most = context.resources.memory.isThrottling ? READ_BYTES.throttled : READ_BYTES.usual;
    const chunk = Buffer.allocUnsafe(Math.min(most, end - at));
    void file
      .read(chunk, 0, chunk.length, at)
      .then(
        ({ bytesRead }) => chunk.subarray(0, bytesRead),
        () => undefined,
      )
      .then((bytes) => context.guard(() => onRead(bytes)));
  };

  download.watcher = {
    onDrain: () => state === 'blocked' && read(),
    onLeave: (refusal) => finish(false, refusal),
  };
  download.respond({ status, fields });
  read();
}
