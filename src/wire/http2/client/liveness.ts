import { timeOut, type Clock, type Timer } from '../../../support/clock.js';

/** How often a connection is checked, and how long it has to answer a probe. */
const INTERVAL_MS = 5000;

export interface ProbeTarget {
  readonly bytesRead: number;
  /** Whether any call is under way. */
  readonly isBusy: boolean;
  /** Sends something that the peer must acknowledge. */
  probe(): void;
  /** Called at each check for as long as the peer stays silent. */
  onSilent(): void;
}

/** Finds out that a connection has gone silent, as when a NAT forgets it. An idle one is left alone. */
export class Liveness {
  #state: 'heard' | 'probed' | 'silent' | 'stopped' = 'heard';
  #bytesRead = 0;
  #timer: Timer | undefined;

  constructor(
    private readonly connection: ProbeTarget,
    private readonly clock: Clock,
  ) {}

  get isSilent(): boolean {
    return this.#state === 'silent' && this.connection.bytesRead === this.#bytesRead;
  }

  /** Call it when a call starts, since the peer should then send something. */
  expect(): void {
    if (!this.#timer) this.#wait();
  }

  stop(): void {
    this.#state = 'stopped';
    this.#timer?.cancel();
  }

  #wait(): void {
    this.#bytesRead = this.connection.bytesRead;
    this.#timer = timeOut(this.clock, INTERVAL_MS, () => this.#check());
  }

  #check(): void {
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
