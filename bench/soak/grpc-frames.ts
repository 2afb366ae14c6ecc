const PREFIX_BYTES = 5;

export function frame(message: Buffer): Buffer {
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

/** Gives a function that takes the chunks of one stream, and gives the bytes of messages in each. */
export function unframer(): (chunk: Buffer) => Buffer {
  const prefix = Buffer.alloc(PREFIX_BYTES);
  let [prefixBytes, missing] = [0, 0];
  return (chunk) => {
    const pieces: Buffer[] = [];
    for (let start = 0; start < chunk.length;) {
      if (missing > 0) {
        const piece = chunk.subarray(start, start + missing);
        pieces.push(piece);
        start += piece.length;
        missing -= piece.length;
      } else {
        prefix[prefixBytes++] = chunk.readUInt8(start++);
        if (prefixBytes === PREFIX_BYTES) [prefixBytes, missing] = [0, prefix.readUInt32BE(1)];
      }
    }
    return Buffer.concat(pieces);
  };
}
