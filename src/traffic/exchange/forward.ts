import { NO_FIELDS } from '../../wire/http/fields.js';
import { badRequest, type Refusal } from '../../wire/http/refusal.js';
import type { Destination } from './destination.js';
import { Exchange, type ExchangeContext } from './exchange.js';
import { hasPassedThrough } from './forwarded.js';
import { turnAway, type Handler } from './handler.js';
import { forwardsLeft } from './max-forwards.js';

const LOOP: Refusal = {
  status: 502,
  error: 'proxy_loop_detected',
  message: 'this request has already passed through here',
};

/** To reflect a request would show a script the credentials that its browser added. */
const NO_TRACE = badRequest('Max-Forwards ends this TRACE here, and it is not reflected', 501);

/** The last step of a route: an exchange with the destination. */
export function forwardTo(destination: Destination, context: ExchangeContext): Handler {
  const { connections, pseudonym } = destination;
  return (client, done) => {
    const { request } = client;
    if (hasPassedThrough(request, pseudonym)) return turnAway(client, done, LOOP);
    if (forwardsLeft(request) === 0) {
      if (request.method === 'TRACE') return turnAway(client, done, NO_TRACE);
      client.watcher = undefined;
      client.respond({ status: 200, fields: ['Content-Length', '0'], final: true });
      client.end(NO_FIELDS);
      client.discardBody();
      return done({ status: 200, tries: 0 });
    }
    connections.hold();
    new Exchange(client, destination, context, (result) => {
      done(result);
      connections.letGo();
    }).start();
  };
}
