const PREFIX_BYTES = 5;

export function frame(message: Buffer): Buffer {
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** The messages joined, with as much of the last one as there is. */
export function unframe(bytes: Buffer): Buffer {
  const messages: Buffer[] = [];
  for (let start = PREFIX_BYTES; start <= bytes.length;) {
    const end = start + bytes.readUInt32BE(start - 4);
    messages.push(bytes.subarray(start, end));
    start = end + PREFIX_BYTES;
  }
  return Buffer.concat(messages);
}
