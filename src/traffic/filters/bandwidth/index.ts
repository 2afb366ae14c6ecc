import type { Duplex } from 'node:stream';
import type { Clock } from '../../../support/clock.js';
import type { CallerWatcher } from '../../../wire/http/caller.js';
import type { Fields } from '../../../wire/http/fields.js';
import type { ResponseHead } from '../../../wire/http/message.js';
import type { Client } from '../../exchange/handler.js';
import type { Filter, FilterContext } from '../filter.js';
import { ClientRelay } from '../relay.js';
import { Pacer, type Settings } from './pacer.js';
import { pacedTunnel } from './tunnel.js';

export function create(settings: Settings, { clock }: FilterContext): Filter {
  return (next) => (client, done) => {
    const paced = new PacedClient(client, settings, clock);
    next(paced, (result) => paced.afterAll(() => done(result)));
  };
}

/** It watches the client itself, since its last bytes go out after the next step is done. */
class PacedClient extends ClientRelay {
  #watcher: CallerWatcher | undefined;
  #hasRoom = true;
  readonly #pacer: Pacer;
  /** What follows the last byte, in order. */
  readonly #afterAll: (() => void)[] = [];

  constructor(
    client: Client,
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {
    super(client);
    const send = (piece: Buffer): boolean => (this.#hasRoom = client.write(piece));
    this.#pacer = new Pacer(settings, clock, send, () => this.#goOn());
    client.watcher = {
      onDrain: () => {
        this.#hasRoom = true;
        this.#goOn();
      },
      onHalfClose: () => this.#watcher?.onHalfClose?.(),
      onLeave: (refusal) => {
        if (!refusal && !this.#pacer.isEmpty) this.#drop();
        this.#watcher?.onLeave(refusal);
      },
    };
  }

  override get watcher(): CallerWatcher | undefined {
    return this.#watcher;
  }

  override set watcher(watcher: CallerWatcher | undefined) {
    this.#watcher = watcher;
  }

  override write(chunk: Buffer): boolean {
    return this.#pacer.write(chunk) && this.#hasRoom;
  }

  override end(trailers: Fields): void {
    this.#later(() => this.client.end(trailers));
  }

  override discardBody(): void {
    this.#later(() => this.client.discardBody());
  }

  override abort(): void {
    this.#drop();
  }

  override tunnel(head: ResponseHead): Duplex {
    return pacedTunnel(super.tunnel(head), this.settings, this.clock);
  }

  afterAll(done: () => void): void {
    this.#later(() => {
      this.client.watcher = undefined;
      done();
    });
  }

  #later(step: () => void): void {
    this.#afterAll.push(step);
    if (this.#pacer.isEmpty) this.#runSteps();
  }

  #runSteps(): void {
    for (let step; (step = this.#afterAll.shift());) step();
  }

  #goOn(): void {
    if (!this.#pacer.isEmpty) return;
    this.#runSteps();
    if (this.#hasRoom) this.#watcher?.onDrain();
  }

  /** The answer is cut first, so that an end which is still due cannot make it look whole. */
  #drop(): void {
    this.client.abort();
    this.#pacer.stop();
    this.#runSteps();
  }
}
