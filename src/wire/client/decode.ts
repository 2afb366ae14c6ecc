// The body of an answer as a browser would show it: uncompressed, and in its character set.
import type { Transform } from 'node:stream';
import { nodeZlib } from '../../support/builtins.js';
import { fieldValue } from '../http/fields.js';
import type { Answer } from './ask.js';

type Bytes = Pick<Answer, 'body' | 'truncated'>;

const MAX_CODINGS = 3;
/** Some servers put their character set into Content-Encoding, and clients pass over it. */
const NO_CODING = /^(|identity|none|binary|utf-?8|iso-8859-1)$/;

/**
 * The text of the first `limit` bytes of the uncompressed body. No more than that is ever inflated.
 * Rejects if the body cannot be decoded, since what it says is then unknown.
 */
export async function textOf(
  answer: Answer,
  limit: number,
): Promise<{ readonly text: string; readonly truncated: boolean }> {
  const codings = (fieldValue(answer.fields, 'content-encoding') ?? '')
    .split(',')
    .map((coding) => coding.trim().toLowerCase())
    .filter((coding) => !NO_CODING.test(coding) && answer.body.length > 0);
  if (codings.length > MAX_CODINGS) throw new Error('its body has too many encodings');
  let bytes: Bytes = answer;
  for (const coding of codings.reverse()) bytes = await uncompress(bytes, coding, limit);
  return {
    text: decodeText(bytes.body.subarray(0, limit), fieldValue(answer.fields, 'content-type')),
    truncated: bytes.truncated || bytes.body.length > limit,
  };
}

async function uncompress(input: Bytes, coding: string, limit: number): Promise<Bytes> {
  const decoder = decoderOf(coding, input.body);
  if (!decoder) throw new Error('its Content-Encoding is not one that Plimsoll can decode');
  const chunks: Buffer[] = [];
  let size = 0;
  const whole = await new Promise<boolean>((resolve) => {
    decoder.on('data', (chunk: Buffer) => {
      chunks.push(chunk);
      if ((size += chunk.length) > limit) decoder.destroy();
    });
    decoder.on('end', () => resolve(true)).on('close', () => resolve(false));
    decoder.on('error', () => resolve(false)).end(input.body);
  });
  // Input that was cut ends in an error, with all that came before the cut decoded.
  if (!whole && size <= limit && !(input.truncated && size > 0))
    throw new Error(`its body is not valid ${coding}`);
  return { body: Buffer.concat(chunks), truncated: !whole || input.truncated };
}

function decoderOf(coding: string, body: Buffer): Transform | undefined {
  const zlib = nodeZlib();
  switch (coding) {
    case 'gzip':
    case 'x-gzip':
      return zlib.createGunzip();
    case 'deflate':
      // Some servers leave out the zlib header that the standard asks for.
      return body.length > 1 && (body.readUInt8(0) & 0x0f) === 8 && body.readUInt16BE(0) % 31 === 0
        ? zlib.createInflate()
        : zlib.createInflateRaw();
    case 'br':
      return zlib.createBrotliDecompress();
    case 'zstd':
      // Node has it from 22.15.
      return (zlib as { createZstdDecompress?: () => Transform }).createZstdDecompress?.();
    default:
      return undefined;
  }
}

/** Many a server labels UTF-8 as something else, so a label counts only for text that is not UTF-8. */
function decodeText(bytes: Buffer, contentType = ''): string {
  const [, charset = 'utf-8'] = /;\s*charset="?([\w:.-]+)/i.exec(contentType) ?? [];
  const decode = (label: string, fatal: boolean): string | undefined => {
    try {
      // As a stream, since the last character may have been cut.
      return new TextDecoder(label, { fatal }).decode(bytes, { stream: true });
    } catch {
      return undefined;
    }
  };
  const utf8 = /^utf-16/i.test(charset) ? undefined : decode('utf-8', true);
  return utf8 ?? decode(charset, false) ?? bytes.toString();
}
