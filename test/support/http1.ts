import { Malformed } from '../../src/wire/http/grammar.js';
import { Parser } from '../../src/wire/http1/codec/parser.js';

/**
 * The whole messages in a text that is cut at these places and then ends, each with its own `text`,
 * and the `error` that stopped the parser, if one did.
 */
export function parse(dialect, text, cuts: number[] | string = []) {
  const bytes = Buffer.from(text, 'latin1');
  const places = Array.isArray(cuts) ? cuts.map((cut) => cut % (bytes.length + 1)) : bytes.keys();
  const messages = [];
  let [message, start, at] = [undefined, 0, 0];
  const parser = new Parser(dialect, {
    onHead: (head) => (message = { ...head, body: '' }),
    onData: (chunk) => (message.body += chunk.toString('latin1')),
    onEnd: (trailers) => (message.trailers = trailers),
  });
  const collect = () => {
    if (!message?.trailers) return;
    messages.push({ ...message, text: text.slice(start, at), isMended: parser.hasRepaired });
    [message, start] = [undefined, at];
  };
  try {
    for (const end of [...places, bytes.length].sort((a, b) => a - b)) {
      for (; at < end; collect()) at = parser.step(bytes, at, end);
    }
    parser.finish();
    collect();
    return { messages };
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    return { messages, error };
  }
}
