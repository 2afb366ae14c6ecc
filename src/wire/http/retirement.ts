// A Service moves only new connections, so a client that keeps one alive would stay with a stopping
// pod until it fails. A retiring listener still accepts and serves, but keeps no connection for long.

/**
 * Closing an idle HTTP/1.1 connection races with the client's next request. This wait lets one that
 * is in use end with an answer instead, and is shorter than any usual pause before a stop.
 */
export const RETIREMENT_MS = 2000;
