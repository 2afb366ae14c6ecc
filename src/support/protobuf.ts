// The little of the protobuf wire format that health checks and load reports need.

/** A field's number, and its value: a varint, or the bytes of any other wire type. */
export type ProtobufField = readonly [number: number, value: number | Buffer];

function varint(value: number): number[] {
  return value < 0x80 ? [value] : [(value % 0x80) | 0x80, ...varint(Math.floor(value / 0x80))];
}

export function bytesField(number: number, bytes: Buffer): Buffer {
  return Buffer.concat([Buffer.from([...varint(number * 8 + 2), ...varint(bytes.length)]), bytes]);
}

export function doubleField(number: number, value: number): Buffer {
  const bytes = Buffer.from([...varint(number * 8 + 1), ...Buffer.alloc(8)]);
  bytes.writeDoubleLE(value, bytes.length - 8);
  return bytes;
}

/** Throws a RangeError if the message is malformed. */
export function readFields(message: Buffer): ProtobufField[] {
  let offset = 0;
  const take = (length: number): Buffer => {
    if (offset + length > message.length) throw new RangeError('the message is cut short');
    return message.subarray(offset, (offset += length));
  };
  const readVarint = (): number => {
    for (let [value, place] = [0, 0]; place < 10; place++) {
      const byte = take(1).readUInt8();
      value += (byte & 0x7f) * 0x80 ** place;
      if (byte < 0x80) return value;
    }
    throw new RangeError('the message has an endless number');
  };
  const readValue = (wireType: number): number | Buffer => {
    if (wireType === 0) return readVarint();
    if (wireType === 2) return take(readVarint());
    if (wireType === 1 || wireType === 5) return take(wireType === 1 ? 8 : 4);
    throw new RangeError('the message has an unknown wire type');
  };

  const fields: ProtobufField[] = [];
  while (offset < message.length) {
    const tag = readVarint();
    fields.push([Math.floor(tag / 8), readValue(tag % 8)]);
  }
  return fields;
}
