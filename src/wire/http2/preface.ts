import { PREFACE } from './codec/protocol.js';

/** Enough of the preface to tell HTTP/2 from any other protocol. */
const OPENING = PREFACE.slice(0, PREFACE.indexOf('\r'));

/** Whether a client that has sent these first bytes speaks HTTP/2. Nothing while they are too few to tell. */
export function beginsHttp2(start: Buffer): boolean | undefined {
  const text = start.toString('latin1', 0, OPENING.length);
  if (text === OPENING) return true;
  return OPENING.startsWith(text) ? undefined : false;
}
