// The `$5$` and `$6$` hashes, by Ulrich Drepper's "Unix crypt using SHA-256 and SHA-512". The packages
// that have them refuse salts which Apache takes.
import { createHash } from 'node:crypto';

const HASH = /^(\$([56])\$(?:rounds=(\d+)\$)?([^$]{0,16})\$)[^$]+$/;
const ALPHABET = './0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
const ROUNDS = { least: 1000, usual: 5000, most: 999_999_999 };
const NOTHING = Buffer.alloc(0);

/** Hashes a password with the settings of `hash`. Both are latin1 strings. */
export function shaCrypt(password: string, hash: string): string {
  const [, settings, kind, stated = ROUNDS.usual, saltText = ''] = HASH.exec(hash) ?? [];
  if (!settings) throw new Error('the hash is malformed');
  const rounds = Math.min(Math.max(Number(stated), ROUNDS.least), ROUNDS.most);
  const [key, salt] = [Buffer.from(password, 'latin1'), Buffer.from(saltText, 'latin1')];
  const digestOf = (...parts: Buffer[]): Buffer =>
    createHash(kind === '5' ? 'sha256' : 'sha512')
      .update(Buffer.concat(parts))
      .digest();
  const repeated = (part: Buffer, times: number): Buffer => Buffer.alloc(part.length * times, part);

  const alternate = digestOf(key, salt, key);
  const byBits: Buffer[] = [];
  for (let bits = key.length; bits > 0; bits >>= 1) byBits.push(bits & 1 ? alternate : key);
  let digest = digestOf(key, salt, Buffer.alloc(key.length, alternate), ...byBits);
  const keyBytes = Buffer.alloc(key.length, digestOf(repeated(key, key.length)));
  const saltBytes = Buffer.alloc(salt.length, digestOf(repeated(salt, 16 + digest.readUInt8(0))));

  for (let round = 0; round < rounds; round++) {
    const [first, last] = round % 2 ? [keyBytes, digest] : [digest, keyBytes];
    digest = digestOf(first, round % 3 ? saltBytes : NOTHING, round % 7 ? keyBytes : NOTHING, last);
  }
  return settings + encoded(digest);
}

/** Each group has a byte from each third of the digest. The two kinds rotate their groups opposite ways. */
function encoded(digest: Buffer): string {
  const third = Math.floor(digest.length / 3);
  const turn = digest.length === 32 ? 2 : 1;
  let text = '';
  const write = (bits: number, characters: number): void => {
    for (let i = 0; i < characters; i++) text += ALPHABET.charAt((bits >> (6 * i)) & 63);
  };
  for (let group = 0; group < third; group++) {
    const byte = (place: number): number =>
      digest.readUInt8(group + third * ((place + turn * group) % 3));
    write((byte(0) << 16) | (byte(1) << 8) | byte(2), 4);
  }
  const rest = digest.length - 3 * third;
  write(digest.readUIntLE(3 * third, rest), rest + 1);
  return text;
}
