// The two ends that the request path meets in place of sockets: a client, and the way to the pods.
import type { Backend } from '../../src/fleet/table/backend.js';
import type { Clock } from '../../src/support/clock.js';
import { declineOf, offerIn } from '../../src/traffic/exchange/decline.js';
import type { Send } from '../../src/traffic/exchange/layer.js';
import type { Caller, CallerWatcher, IncomingRequest } from '../../src/wire/http/caller.js';
import { NO_FIELDS } from '../../src/wire/http/fields.js';
import type { ResponseHead } from '../../src/wire/http/message.js';
import type { Pod } from './pod.js';
import type { Request } from './request.js';

/** What a decline costs: there and back, through two sidecars. */
const HOP_MS = 0.5;
/** The reason phrase by which a client knows the answer of a sound pod. */
const SOUND = 'sound';
const EVENT_STREAM = ['Content-Type', 'text/event-stream'];
const PEER = { ip: '127.0.0.1', secure: false, trusts: () => false };

const ignore = (): void => undefined;

export class Client implements Caller {
  readonly request: IncomingRequest & Request;
  watcher: CallerWatcher | undefined;
  hasResponded = false;
  isSound = false;

  constructor({ path, visit }: Request) {
    this.request = {
      version: '1.1',
      method: 'GET',
      target: path,
      host: undefined,
      proxyForm: false,
      fields: NO_FIELDS,
      body: undefined,
      upgrade: undefined,
      peer: PEER,
      path,
      visit,
    };
  }

  respond({ reason }: ResponseHead): void {
    this.hasResponded = true;
    this.isSound = reason === SOUND;
  }

  tunnel(): never {
    throw new Error('no simulated request opens a tunnel');
  }

  readonly write = (): boolean => true;
  readonly inform = ignore;
  readonly end = ignore;
  readonly abort = ignore;
  readonly discardBody = ignore;
}

/** With `hasInbound`, answers carry a report, and a busy pod declines. */
export function wireTo(podOf: (backend: Backend) => Pod, hasInbound: boolean, clock: Clock): Send {
  return ({ lease, context }, request, receiver) => {
    const pod = podOf(lease.backend);
    const offer = offerIn(request);
    let isCancelled = false;
    const answer = (head: ResponseHead, isWhole: boolean): void => {
      if (!isCancelled) receiver.onHead(head);
      if (!isCancelled && isWhole) receiver.onEnd(NO_FIELDS);
    };

    receiver.onSent();
    let hangUp = ignore;
    if (offer && pod.declines(offer.acceptedMs)) {
      const head = declineOf(offer, pod.report());
      clock.after(HOP_MS, () => answer(head, true));
    } else {
      hangUp = (context.request as Client['request']).visit(pod, ({ status, isSound, begins }) => {
        const fields = [
          ...(hasInbound ? pod.report() : []),
          ...(begins === 'events' ? EVENT_STREAM : []),
        ];
        answer({ status, reason: isSound ? SOUND : undefined, fields }, !begins);
      });
    }
    return {
      resume: ignore,
      cancel() {
        isCancelled = true;
        hangUp();
      },
    };
  };
}
