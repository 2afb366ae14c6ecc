// The files of `auth.basic` and `auth.apiKey`: lines of NAME:SECRET.

export interface Credentials {
  readonly entries: readonly (readonly [name: string, secret: string])[];
  /** The numbers of the malformed lines, which authenticate nobody. */
  readonly badLines: readonly number[];
}

const HTPASSWD_LINE = /^([^:]+):((?:\$(?:2[aby]|apr1|[156])\$|\{S?SHA\})[^:\s]+)(?::.*)?$/;
const KEY_LINE = /^([^:\s][^:]*?)\s*:\s*(\S+)$/;

/** Decodes as Latin-1, like a header, so that names compare byte for byte. */
function parse(file: Buffer, linePattern: RegExp): Credentials {
  const entries: [string, string][] = [];
  const badLines: number[] = [];
  const text = file.toString('latin1').replace(/^\xef\xbb\xbf/, '');
  for (const [index, padded] of text.split(/\r\n?|\n/).entries()) {
    const line = padded.replace(/^[ \t]+|[ \t]+$/g, '');
    if (line === '' || line.startsWith('#')) continue;
    const [, name, secret] = linePattern.exec(line) ?? [];
    if (name && secret && /^[ -~\x80-\xff]+$/.test(name)) entries.push([name, secret]);
    else badLines.push(index + 1);
  }
  return { entries, badLines };
}

export const parseHtpasswd = (file: Buffer): Credentials => parse(file, HTPASSWD_LINE);
export const parseKeys = (file: Buffer): Credentials => parse(file, KEY_LINE);
