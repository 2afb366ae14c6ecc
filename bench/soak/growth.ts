/** What the sidecar holds, after a full collection. */
export interface Census {
  /** With the buffers that the heap points to. */
  readonly heapBytes: number;
  /** Open descriptors of any kind. */
  readonly sockets: number;
  readonly timers: number;
}

/** Room for compiled code, and idle HTTP/2 connections, and polls and checks under way. */
const ALLOWANCE: Census = { heapBytes: 8 * 2 ** 20, sockets: 16, timers: 20 };

const NAMES = { heapBytes: 'heap', sockets: 'sockets', timers: 'timers' } as const;

export function growth(baseline: Census, now: Census): string[] {
  return (Object.keys(NAMES) as (keyof Census)[])
    .filter((key) => now[key] > baseline[key] + ALLOWANCE[key])
    .map((key) => `growth in ${NAMES[key]}: from ${baseline[key]} to ${now[key]}`);
}
