// The body of an answer as a browser would show it: uncompressed, and in its character set.
import type { Transform } from 'node:stream';
import { nodeZlib } from '../../support/builtins.js';
import { fieldValue } from '../http/fields.js';
import type { Answer } from './ask.js';

type Bytes = Pick<Answer, 'body' | 'truncated'>;

const MAX_CODINGS = 3;
/** Some servers put their character set into Content-Encoding, and clients pass over it. */
const NO_CODING = /^(|identity|none|binary|utf-?8|iso-8859-1)$/;

const BYTE_ORDER_MARKS: Readonly<Record<string, string>> = { feff: 'utf-16be', fffe: 'utf-16le' };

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
  const truncated = bytes.truncated || bytes.body.length > limit;
  const body = bytes.body.subarray(0, limit);
  return {
    text: decodeText({ body, truncated }, fieldValue(answer.fields, 'content-type')),
    truncated,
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
  // Truncated input ends in an error, after everything before the truncation has been decoded.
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

/** Many servers mislabel UTF-8, so the declared charset is used only if the body is not valid UTF-8. */
function decodeText({ body, truncated }: Bytes, contentType = ''): string {
  const [, charset = 'utf-8'] = /;\s*charset="?([\w:.-]+)/i.exec(contentType) ?? [];
  const decode = (label: string, fatal: boolean): string | undefined => {
    try {
      // A stream may end in the middle of a character.
      return new TextDecoder(label, { fatal }).decode(body, { stream: truncated });
    } catch {
      return undefined;
    }
  };
  const label = BYTE_ORDER_MARKS[body.toString('hex', 0, 2)] ?? charset;
  const utf8 = /^utf-16/i.test(label) ? undefined : decode('utf-8', true);
  // Browsers too take an unknown label for Latin-1.
  return utf8 ?? decode(label, false) ?? body.toString('latin1');
}
