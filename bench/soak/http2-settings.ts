// The HTTP/2 settings of clients and pods, which they change while streams are under way.
import type { Http2Session, Settings } from 'node:http2';
import type { Random } from '../../src/support/clock.js';
import { pick } from '../support/random.js';

const KIB = 1024;

/** In MB. Node refuses streams once it holds this much, and all bodies wait while the sidecar is frozen. */
export const MAX_SESSION_MEMORY = 256;

/** Each may be above or below the last, so a window can become negative and a table must shrink. */
export function newSettings(random: Random): Settings {
  return {
    initialWindowSize: pick([10_000, 65_535, 256 * KIB, 1024 * KIB], random),
    headerTableSize: pick([0, 200, 4 * KIB, 64 * KIB], random),
    maxFrameSize: pick([16 * KIB, 20_000, 1024 * KIB], random),
  };
}

/** Node ends a connection that has ten SETTINGS unacknowledged, as a frozen sidecar would leave them. */
export function changeSettings(session: Http2Session | undefined, settings?: Settings): void {
  if (settings && session && !session.destroyed && !session.pendingSettingsAck)
    session.settings(settings);
}
