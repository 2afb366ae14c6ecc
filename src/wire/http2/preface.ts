/** How every connection of HTTP/2 begins, as far as is needed to tell it from any other protocol. */
const PREFACE = 'PRI * HTTP/2.0';

/** Whether a client that has sent these first bytes speaks HTTP/2. Nothing while they are too few to tell. */
export function beginsHttp2(start: Buffer): boolean | undefined {
  const text = start.toString('latin1', 0, PREFACE.length);
  if (text === PREFACE) return true;
  return PREFACE.startsWith(text) ? undefined : false;
}
