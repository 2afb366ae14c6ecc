import { timeOut, type Clock, type Timer } from '../../../support/clock.js';

/** A connection is looked at this often, and has as long to answer a probe. */
const LOOK_MS = 5000;

export interface Probed {
  readonly bytesRead: number;
  /** Whether any call is under way. */
  readonly isBusy: boolean;
  /** Sends something that the peer must acknowledge. */
  probe(): void;
  /** Called at each look for as long as it is silent. */
  onSilent(): void;
}

/** Finds out that a connection has gone silent, as when a NAT forgets it. An idle one is left alone. */
export class Liveness {
  #state: 'heard' | 'probed' | 'silent' | 'stopped' = 'heard';
  #bytesRead = 0;
  #timer: Timer | undefined;

  constructor(
    private readonly connection: Probed,
    private readonly clock: Clock,
  ) {}

  get isSilent(): boolean {
    return this.#state === 'silent' && this.connection.bytesRead === this.#bytesRead;
  }

  /** A call has begun, so something should be heard. */
  expect(): void {
    if (!this.#timer) this.#wait();
  }

  stop(): void {
    this.#state = 'stopped';
    this.#timer?.cancel();
  }

  #wait(): void {
    this.#bytesRead = this.connection.bytesRead;
    this.#timer = timeOut(this.clock, LOOK_MS, () => this.#look());
  }

  #look(): void {
    const { connection } = this;
    if (this.#state === 'stopped') return;
    this.#timer = undefined;
    if (connection.bytesRead !== this.#bytesRead) {
      this.#state = 'heard';
      if (connection.isBusy) this.#wait();
      return;
    }
    this.#wait();
    this.#state = this.#state === 'heard' ? 'probed' : 'silent';
    if (this.#state === 'probed') connection.probe();
    else connection.onSilent();
  }
}
