// Values that are one typo away from valid. They are refused, with the typo named.
import { quoted } from './wording.js';

type Typo = readonly [mend: (text: string) => string, cause?: string];

const TYPOS: readonly Typo[] = [
  [(text) => text.replace(/(?<=^\/.*\S) (?=\S)/g, '%20')],
  [(text) => text.replace(/[\s\p{Cf}]/gu, ''), 'It has a space or an invisible character.'],
  [(text) => text.replace(/^[‘“„](.*)[’”“]$/, '$1'), 'Its quotation marks are curly.'],
  [(text) => text.normalize('NFKC'), 'It has characters that only look like ASCII.'],
  [(text) => text.toLowerCase(), 'Letter case matters.'],
  [(text) => text.replace(/^(yes|on)$/i, 'true').replace(/^(no|off)$/i, 'false')],
  [(text) => text.replace(/^\d+([kMG]|[KMG]i)?$/, '$&B')],
  [(text) => text.replace(/^https:\/\/(.*?)\/?$/i, '$1'), 'TLS has a setting of its own, tls.'],
  [(text) => text.replace(/^(?=[\w.-]+:\d+)/, 'http://')],
  [(text) => text.replace(/^(?=[a-z][\w/-]*$)/i, '/')],
];

/** Names the first mended spelling that `isValid` takes. */
export function typoIn(written: string, isValid: (text: string) => boolean): string | undefined {
  if (quoted(written) === undefined) return undefined;
  const [mend, cause] =
    TYPOS.find(([each]) => each(written) !== written && isValid(each(written))) ?? [];
  const meant = mend && quoted(mend(written));
  return meant && [`did you mean ${meant}?`, cause].filter(Boolean).join(' ');
}
