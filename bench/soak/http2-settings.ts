// The HTTP/2 settings of clients and pods, which they change while streams are under way.
import type { Http2Session, Settings } from 'node:http2';
import type { Random } from '../../src/support/clock.js';
import { pick } from '../support/random.js';

const KIB = 1024;

/** With Node's 64 KiB, large bodies would take so many turns of a busy sidecar that they pile up. */
const WINDOW_BYTES = { stream: 256 * KIB, connection: 512 * KIB };
/** For the same reason, a stream's window is changed for only so long. */
const CHANGED_FOR_MS = 300;

export const SESSION_OPTIONS = {
  // In MB. Node refuses streams once it holds this much, and all bodies wait while the sidecar is frozen.
  maxSessionMemory: 256,
  settings: { initialWindowSize: WINDOW_BYTES.stream },
};

export function widenWindow(session: Http2Session): void {
  if (!session.destroyed) session.setLocalWindowSize(WINDOW_BYTES.connection);
}

/** Each may be above or below the last, so a window can become negative and a table must shrink. */
export function newSettings(random: Random): Settings {
  return {
    initialWindowSize: pick([10_000, 65_535, 256 * KIB, 1024 * KIB], random),
    headerTableSize: pick([0, 200, 4 * KIB, 64 * KIB], random),
    maxFrameSize: pick([16 * KIB, 20_000, 1024 * KIB], random),
  };
}

export function changeSettings(session: Http2Session, settings: Settings | undefined): void {
  // Node ends a connection that has ten SETTINGS unacknowledged, as a frozen sidecar would leave them.
  if (!settings || session.destroyed || session.pendingSettingsAck) return;
  session.settings(settings);
  setTimeout(() => {
    if (!session.destroyed) session.settings(SESSION_OPTIONS.settings);
  }, CHANGED_FOR_MS);
}
