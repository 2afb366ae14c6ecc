import type { Duplex } from 'node:stream';
import { Watchdog } from '../../support/clock.js';
import { Stall, type Memory } from '../../support/memory.js';
import { countRead } from '../../support/v8.js';
import { resetConnection } from './reset.js';

/**
 * Joins two connections, with back-pressure and half-close, until both are closed or neither has
 * sent anything for `idleMs`. If one breaks, the other is broken too, and not ended cleanly.
 */
export function splice(
  a: Duplex,
  b: Duplex,
  idleMs: number,
  memory: Memory,
  onClosed: () => void,
): void {
  const breakBoth = (): void => {
    resetConnection(a);
    resetConnection(b);
  };
  const idle = new Watchdog(memory.clock, breakBoth);
  idle.expectWithin(idleMs);
  let open = 2;

  const relay = (from: Duplex, to: Duplex): void => {
    const stall = new Stall(memory, breakBoth);
    const closed = (): void => {
      if (!from.readableEnded || from.errored) resetConnection(to);
      // What `to` still sends has nowhere to go; what it was sent is flushed first.
      else to.end(() => to.destroy());
      if (--open > 0) return;
      idle.stop();
      onClosed();
    };
    from.allowHalfOpen = true;
    from.on('error', () => undefined);
    if (from.destroyed) return queueMicrotask(closed);
    from.once('close', closed);
    from.pipe(to);
    from.on('data', ({ length }: Buffer) => {
      memory.expect(length);
      countRead(length);
      idle.expectWithin(idleMs);
      if (to.writableNeedDrain) stall.begin();
    });
    for (const event of ['drain', 'finish', 'close']) to.on(event, () => stall.end());
  };
  relay(a, b);
  relay(b, a);
}
