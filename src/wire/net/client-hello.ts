// Reads the server name (SNI) from a TLS ClientHello (RFC 8446, 4.1.2, and RFC 6066, 3).

/** A ClientHello with post-quantum keys and a session ticket takes a few KiB. */
const MAX_BYTES = 32 * 1024;
const HANDSHAKE = 22;
const CLIENT_HELLO = 1;
const SERVER_NAME = 0;

export function beginsTls(start: Buffer): boolean {
  return start[0] === HANDSHAKE;
}

/** Gives no name if the bytes are not TLS, have no SNI, or are too many. The ClientHello may span several records. */
export function readServerName(start: Buffer): { readonly name?: string } | 'incomplete' {
  const fragments: Buffer[] = [];
  let size = 0;
  for (let at = 0; at < start.length;) {
    if (start[at] !== HANDSHAKE) return {};
    const end = at + 5 <= start.length ? at + 5 + start.readUInt16BE(at + 3) : Infinity;
    if (end > start.length) break;
    fragments.push(start.subarray(at + 5, end));
    size += end - at - 5;
    at = end;
    if (size < 4) continue;
    const header = Buffer.concat(fragments.slice(0, 4), 4);
    if (header[0] !== CLIENT_HELLO) return {};
    if (size >= 4 + header.readUIntBE(1, 3)) return { name: nameIn(Buffer.concat(fragments)) };
  }
  return start.length < MAX_BYTES && fragments.length < 64 ? 'incomplete' : {};
}

function nameIn(hello: Buffer): string | undefined {
  try {
    // Past the header, the version and the random bytes; then the session, ciphers and compression.
    let at = 38;
    for (const lengthBytes of [1, 2, 1]) at += lengthBytes + hello.readUIntBE(at, lengthBytes);
    for (at += 2; hello.readUInt16BE(at) !== SERVER_NAME;) at += 4 + hello.readUInt16BE(at + 2);
    return hello.toString('latin1', at + 9, at + 9 + hello.readUInt16BE(at + 7));
  } catch {
    // It ended with no such extension.
    return undefined;
  }
}
