import { Memory } from '../../src/support/memory.js';
import { Context } from '../../src/traffic/exchange/context.js';
import { testRuntime } from './runtime.js';

/** A request's context on a fake clock, with no limit on memory unless it is given one that has. */
export function contextOf(client = { request: {} }, memory?) {
  const runtime = testRuntime(memory?.clock);
  const resources = {
    ...runtime,
    memory: memory ?? new Memory(runtime.clock),
    clientIdleMs: 3_600_000,
  };
  return new Context(client, resources);
}

/** A client that takes all that it is sent, for as long as it `hasRoom`. */
export function recordingClient(request = {}) {
  const client = {
    request,
    hasRoom: true,
    chunks: [],
    events: [],
    respond: () => client.events.push('head'),
    write(chunk) {
      client.chunks.push(chunk);
      return client.hasRoom;
    },
    end: (trailers) => client.events.push(['end', ...trailers].slice(0, 3).join(' ')),
    abort: () => client.events.push('abort'),
    discardBody() {},
    received: () => Buffer.concat(client.chunks),
  };
  return client;
}
