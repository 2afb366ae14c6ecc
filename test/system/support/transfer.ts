import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';

export const MIB = 1 << 20;
const PAUSE_PER_MIB_MS = 4;

/**
 * Both ends of one large body: a writer that goes as fast as it is let, and a slow reader. For each
 * MiB read, `samples` gets the memory of process `pid` and how far the writer is ahead.
 */
export function transfer(sizeMib, pid) {
  const [sent, received] = [createHash('sha256'), createHash('sha256')];
  const samples = [];
  let writtenMib = 0;

  function* blocks() {
    const noise = randomBytes(MIB);
    for (; writtenMib < sizeMib; writtenMib++) {
      const block = Buffer.from(noise);
      block.writeUInt32BE(writtenMib);
      sent.update(block);
      yield block;
    }
  }

  async function read(stream) {
    let bytes = 0;
    for await (const chunk of stream) {
      received.update(chunk);
      bytes += chunk.length;
      while (samples.length < Math.floor(bytes / MIB)) {
        samples.push({ rssMib: rssMib(pid), leadMib: writtenMib - samples.length });
        await sleep(PAUSE_PER_MIB_MS);
      }
    }
  }

  return {
    write: (stream) => pipeline(blocks, stream),
    read,
    samples,
    checksums: () => ({ sent: sent.digest('hex'), received: received.digest('hex') }),
  };
}

function rssMib(pid) {
  const [, kib] = /^VmRSS:\s*(\d+) kB/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'));
  return Number(kib) / 1024;
}
