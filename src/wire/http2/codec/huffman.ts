// Decodes HPACK's Huffman code. There is no encoder: it would cost more CPU than the saved bytes are worth.

/** The code length of each byte, then of EOS (RFC 7541, B). The code is canonical, so the lengths define it. */
const LENGTHS = [
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28,
  28, 28, 28, 28, 28, 28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5,
  6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10, 13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7,
  7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6, 5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6,
  7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23, 22, 23, 23, 23,
  23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20, 22,
  22, 23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22,
  23, 22, 22, 23, 26, 26, 20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27,
  27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27, 27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25,
  24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27, 27, 27, 27, 26, 30,
];
const EOS = 256;
const MIN_CODE_BITS = 5;

/** The layout of a state transition: the next state times 16, then flags, then any decoded byte. */
const STEP = { state: 0xff0, mayEnd: 0x1000, fails: 0x2000, emits: 0x4000, byteShift: 16 };

/** The transition table: one entry for each inner node of the code's tree and each four bits of input. */
const STEPS = stepsOf(treeOf(LENGTHS));

let scratch = Buffer.allocUnsafeSlow(1024);

/** One character a byte. Nothing if it holds EOS, or is padded with anything but up to 7 ones. */
export function decodeHuffman(bytes: Buffer, start: number, end: number): string | undefined {
  const maxBytes = Math.ceil((8 * (end - start)) / MIN_CODE_BITS);
  if (scratch.length < maxBytes) scratch = Buffer.allocUnsafeSlow(maxBytes);
  const text = scratch;
  let length = 0;
  let step = STEP.mayEnd;
  let flags = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at] ?? 0;
    flags |= step = STEPS[(step & STEP.state) | (byte >> 4)] ?? 0;
    if (step & STEP.emits) text[length++] = step >> STEP.byteShift;
    flags |= step = STEPS[(step & STEP.state) | (byte & 15)] ?? 0;
    if (step & STEP.emits) text[length++] = step >> STEP.byteShift;
  }
  return flags & STEP.fails || !(step & STEP.mayEnd)
    ? undefined
    : text.toString('latin1', 0, length);
}

/** The children of node n are at 2n and 2n + 1. A leaf is its symbol, inverted. */
function treeOf(lengths: readonly number[]): Int16Array {
  const tree = new Int16Array(2 * EOS);
  const byLength = [...lengths.entries()].sort(([, a], [, b]) => a - b);
  let [nodes, code, bits] = [1, -1, 0];
  for (const [symbol, length] of byLength) {
    code = (code + 1) << (length - bits);
    bits = length;
    let node = 0;
    for (let bit = bits - 1; bit > 0; bit--)
      node = tree[2 * node + ((code >> bit) & 1)] ||= nodes++;
    tree[2 * node + (code & 1)] = ~symbol;
  }
  return tree;
}

function stepsOf(tree: Int16Array): Int32Array {
  const padded = [0];
  for (let ones = 0; ones < 7; ones++) padded.push(tree[2 * (padded[ones] ?? 0) + 1] ?? 0);
  return new Int32Array(16 * EOS).map((_, index) => {
    let node = index >> 4;
    let step = 0;
    for (let bit = 3; bit >= 0; bit--) {
      node = tree[2 * node + ((index >> bit) & 1)] ?? 0;
      if (node >= 0) continue;
      step = ~node === EOS ? STEP.fails : STEP.emits | (~node << STEP.byteShift);
      node = 0;
    }
    return step | (node << 4) | (padded.includes(node) ? STEP.mayEnd : 0);
  });
}
