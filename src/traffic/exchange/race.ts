import { isFault, type Lease } from '../../fleet/table/lease.js';
import { statusOf } from '../../wire/http/grpc.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { Relay } from '../../wire/http/relay.js';
import { inRanges } from '../../wire/http/status.js';
import type { Call, Receiver, Request } from '../../wire/http/transport.js';
import { Failure } from '../../wire/net/failure.js';
import type { Destination } from './destination.js';
import { failLease } from './ending.js';
import type { Copier, Hedge } from './hedge.js';

/** Whoever a race is run for. It hears one answer, as if there were one call. */
export interface Racer extends Receiver {
  /** Whether all of the request is at hand. */
  readonly canCopy: boolean;
  copyFor(lease: Lease): Request;
  /** The copy is now the try under way. The first try's lease has ended. */
  moveTo(lease: Lease): void;
}

interface Runner {
  readonly lease: Lease;
  readonly call: Call;
}

/** A try and its copy, if it gets one: the first good answer wins, and the other is cancelled. */
export class Race extends Relay implements Call, Copier {
  /** The one that the racer follows. */
  #leader: Runner;
  #copy: Runner | undefined;

  constructor(
    private readonly racer: Racer,
    private readonly hedge: Hedge,
    private readonly destination: Pick<Destination, 'connections' | 'config'>,
    lease: Lease,
    send: (receiver: Receiver) => Call,
  ) {
    super(racer);
    this.#leader = { lease, call: send(this) };
    hedge.watch(lease, this);
  }

  // As one call.

  resume(): void {
    this.#leader.call.resume();
  }

  cancel(): void {
    this.hedge.stop();
    this.#leader.call.cancel();
    this.#dropCopy();
  }

  // What the leader does.

  override onHead(head: ResponseHead): void {
    const status = statusOf(head);
    const isBad = this.#isBad(status);
    if (isBad && this.#copy) return this.#follow(this.#copy, status);
    if (isBad) this.hedge.stop();
    else this.hedge.answered(this.#leader.lease);
    this.#dropCopy();
    super.onHead(head);
  }

  override onFailure(failure: Failure): void {
    if (this.#copy) this.#follow(this.#copy, failure);
    else super.onFailure(failure);
  }

  // The copy.

  get canCopy(): boolean {
    return this.racer.canCopy;
  }

  sendCopy(lease: Lease): void {
    const request = this.racer.copyFor(lease);
    const receiver = new CopyReceiver(this, lease, (result) => {
      const copy = this.#copy;
      if (!copy) return true;
      const outcome = result instanceof Failure ? result : statusOf(result);
      const wins = typeof outcome === 'number' && this.#mayWin(outcome, request);
      if (wins) this.#follow(copy);
      else this.#dropCopy(outcome);
      return wins;
    });
    try {
      this.#copy = {
        lease,
        call: this.destination.connections.send(lease.backend, request, receiver),
      };
    } catch {
      // The first try is still under way, and needs nothing of this one.
      lease.cancel();
    }
  }

  #isBad(status: number): boolean {
    return isFault(status) || inRanges(status, this.destination.config.retry.statuses);
  }

  /** The refusal of a write may be the first try's own doing, as the 404 to a second DELETE is. */
  #mayWin(status: number, { method }: Request): boolean {
    return !this.#isBad(status) && (status < 400 || method === 'GET' || method === 'HEAD');
  }

  #follow(copy: Runner, outcomeOfFirst?: Failure | number): void {
    const first = this.#leader;
    this.#leader = copy;
    this.#copy = undefined;
    this.racer.moveTo(copy.lease);
    if (outcomeOfFirst === undefined) first.lease.lose();
    end(first, outcomeOfFirst);
  }

  #dropCopy(outcome?: Failure | number): void {
    const copy = this.#copy;
    this.#copy = undefined;
    if (copy) end(copy, outcome);
  }
}

/** Holds back all that a copy does, until it `leads` after its head or its failure. */
class CopyReceiver extends Relay {
  constructor(
    race: Race,
    private readonly lease: Lease,
    private readonly leads: (result: ResponseHead | Failure) => boolean,
  ) {
    super(race);
  }

  override onSent(): void {
    if (this.lease.outcome.kind === 'abandoned') this.lease.sent();
  }

  override onInterim(): void {
    // The client may have had these from the first try.
  }

  override onHead(head: ResponseHead): void {
    if (this.leads(head)) super.onHead(head);
  }

  override onFailure(failure: Failure): void {
    if (this.leads(failure)) super.onFailure(failure);
  }
}

/** With no failure or status, it has only lost, which is no mark against its backend. */
function end({ lease, call }: Runner, outcome?: Failure | number): void {
  call.cancel();
  if (outcome instanceof Failure) return failLease(lease, outcome);
  if (outcome !== undefined) lease.answered(outcome);
  lease.release();
}
