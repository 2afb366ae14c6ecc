// What this process uses, and what its container allows it.
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { getHeapStatistics } from 'node:v8';
import type { Clock } from './clock.js';
import type { Gauge, Limit } from './memory.js';
import { tlsBytes } from './tls-memory.js';
import { collectGarbage } from './v8.js';

/** cgroup v1 reports "no limit" as a number near 2^63. */
const UNLIMITED_BYTES = 2 ** 53;
/**
 * About 50 MB of the resident size is Node's executable, which the kernel can page out. In a container
 * smaller than this, counting it would refuse traffic for which there is room.
 */
const MIN_CONTAINER_BYTES = 176 * 2 ** 20;
/** The cap on the estimated resident bytes per byte that V8 tracks. */
const MAX_OVERHEAD = 4;
/** Reading the resident size takes as long as a few requests, so it is re-read only after this much time or growth. */
const RESIDENT_READ = { ms: 50, bytes: 4 * 2 ** 20 };
const SOCKETS_READ_MS = 500;

export interface Container {
  readonly limitBytes: number;
  /** Set for cgroup v2, which counts the kernel's socket buffers against the limit. */
  readonly statFile?: string | undefined;
}

/** The limit that is configured, or else the container's. Nothing if there is neither. */
export function memoryLimit(
  configured: number | undefined,
  clock: Clock,
  container = containerOf(),
): Limit | undefined {
  const bytes = configured ?? (container && Math.max(container.limitBytes, MIN_CONTAINER_BYTES));
  if (bytes === undefined) return undefined;
  return { bytes, gauge: new ProcessGauge(clock, configured ? undefined : container?.statFile) };
}

/** The tightest limit from this process's cgroup up, since each of them binds. `root` is for tests. */
export function containerOf(root = ''): Container | undefined {
  const memberships = (contentOf(`${root}/proc/self/cgroup`) ?? '').split('\n');
  const pathIn = (controller: string): string | undefined =>
    memberships
      .map((line) => /^\d+:([^:]*):(\/.*)$/.exec(line))
      .find((fields) => fields?.[1]?.split(',').includes(controller))?.[2];
  const v1 = pathIn('memory');
  const [mount, file] = v1 ? ['memory', 'memory.limit_in_bytes'] : ['', 'memory.max'];

  let tightest: Container | undefined;
  // A container has its own cgroup mounted at the top, whatever the path says.
  for (let path = v1 ?? pathIn('') ?? '/'; ; path = dirname(path)) {
    const folder = join(`${root}/sys/fs/cgroup`, mount, path);
    const limitBytes = parseInt(contentOf(join(folder, file)) ?? '');
    if (limitBytes < (tightest?.limitBytes ?? UNLIMITED_BYTES))
      tightest = { limitBytes, statFile: v1 ? undefined : join(folder, 'memory.stat') };
    if (path === '/') return tightest;
  }
}

/** Undefined while the process is out of file descriptors, since Node reads the figure from a file. */
export function residentBytes(): number | undefined {
  try {
    return process.memoryUsage.rss();
  } catch {
    return undefined;
  }
}

/** The memory that V8 tracks: its heap, and the buffers and native objects attached to it. */
export function trackedMemory(): { heapBytes: number; bytes: number; heapShare: number } {
  const { used_heap_size: heapBytes, external_memory, heap_size_limit } = getHeapStatistics();
  return { heapBytes, bytes: heapBytes + external_memory, heapShare: heapBytes / heap_size_limit };
}

/**
 * Resident memory is what kills a process, but it hardly falls when memory is freed for use again, so
 * by that alone a sidecar would never recover. What V8 tracks does fall, but leaves out much, such as
 * each socket's handle. So this follows V8's figure, scaled to match the resident one at its last peak.
 */
class ProcessGauge implements Gauge {
  readonly baselineBytes = process.memoryUsage.rss();
  readonly #trackedBaseline = trackedMemory().bytes;
  #peak = { residentBytes: this.baselineBytes, grownBytes: 0 };
  #resident = { bytes: this.baselineBytes, grownBytes: 0, readAtMs: 0 };
  #sockets = { bytes: 0, readAtMs: -Infinity };

  constructor(
    private readonly clock: Clock,
    private readonly statFile: string | undefined,
  ) {}

  read(): ReturnType<Gauge['read']> {
    const { bytes, heapShare } = trackedMemory();
    const grownBytes = Math.max(0, bytes + tlsBytes() - this.#trackedBaseline);
    const resident = this.#residentBytes(grownBytes);
    const peak = this.#peak;
    peak.residentBytes = Math.max(peak.residentBytes, resident);
    peak.grownBytes = Math.max(peak.grownBytes, grownBytes, 1);
    const overhead = Math.min(
      (peak.residentBytes - this.baselineBytes) / peak.grownBytes,
      MAX_OVERHEAD,
    );
    const ownBytes = Math.min(this.baselineBytes + overhead * grownBytes, resident);
    return { usedBytes: ownBytes + this.#socketBytes(), peakBytes: peak.residentBytes, heapShare };
  }

  collect(kind: 'minor' | 'major'): void {
    collectGarbage(kind);
    // Dead buffers are freed by another thread, and counted off only when the next collection begins.
    collectGarbage('minor');
  }

  #residentBytes(grownBytes: number): number {
    const last = this.#resident;
    const readAtMs = this.clock.now();
    if (
      readAtMs - last.readAtMs < RESIDENT_READ.ms &&
      grownBytes - last.grownBytes < RESIDENT_READ.bytes
    )
      return last.bytes;
    // With no file descriptor to read the resident size, the peak is used instead.
    const bytes = residentBytes() ?? 1024 * process.resourceUsage().maxRSS;
    this.#resident = { bytes, grownBytes, readAtMs };
    return bytes;
  }

  /**
   * The last known size of the socket buffers. The kernel can take milliseconds to report it, so it is
   * read in the background.
   */
  #socketBytes(): number {
    const sockets = this.#sockets;
    if (this.statFile && this.clock.now() - sockets.readAtMs >= SOCKETS_READ_MS) {
      sockets.readAtMs = this.clock.now();
      readFile(this.statFile, 'utf8').then(
        (text) => (sockets.bytes = Number(/^sock (\d+)$/m.exec(text)?.[1] ?? 0)),
        () => undefined,
      );
    }
    return sockets.bytes;
  }
}

function contentOf(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
}
