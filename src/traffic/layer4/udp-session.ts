import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { UdpConfig } from '../../config/schema/listener.js';
import { connectFailure, Failure } from '../../wire/net/failure.js';
import { overloaded, refusalOf, unavailable, type Refusal } from '../../wire/http/refusal.js';
import { failLease, Retry, type RetryDecision } from '../exchange/retry.js';
import { formatDuration, Watchdog, type Clock, type Timer } from '../../support/clock.js';
import { codeOf } from '../../support/errors.js';
import { FULL } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import { CONNECTED, type StreamRecord, type StreamTarget } from './stream.js';

/** The most that one socket may have in its send queue. Beyond it, datagrams are dropped. */
export const MAX_UNSENT_BYTES = 1024 * 1024;
/** What is kept of a session's start, to go to another backend if this one refuses. */
const MAX_KEPT = { datagrams: 64, bytes: 64 * 1024 };

export interface UdpClient {
  readonly ip: string;
  reply(datagram: Buffer): void;
}

/** One client's datagrams and their answers, on a socket of their own. */
export class UdpSession {
  readonly #retry: Retry;
  readonly #watchdog: Watchdog;
  readonly #startMs: number;
  #lease: Lease | undefined;
  #socket: Socket | undefined;
  #connected = false;
  /** All that the client has sent, until the backend has answered or has had time to refuse. */
  #kept: Buffer[] | undefined = [];
  #refusalWindow: Timer | undefined;
  #expectedAnswers = 0;
  #receivedBytes = 0;
  #sentBytes = 0;
  #over = false;

  constructor(
    private readonly client: UdpClient,
    private readonly target: StreamTarget,
    private readonly config: UdpConfig,
    private readonly clock: Clock,
    private readonly onOver: (record: StreamRecord) => void,
  ) {
    const { destination } = target;
    this.#retry = new Retry(destination, undefined, destination.keyOf && client.ip);
    this.#watchdog = new Watchdog(clock, () => this.#onSilence());
    this.#startMs = clock.now();
  }

  get awaitsAnswer(): boolean {
    return this.#expectedAnswers > 0;
  }

  get shouldMove(): boolean {
    return this.#lease !== undefined && this.target.upstream.shouldLeave(this.#lease.backend);
  }

  send(datagram: Buffer): void {
    this.#receivedBytes += datagram.length;
    this.#expectedAnswers += this.config.responses ?? 0;
    this.#watchdog.expectWithin(this.config.idle);
    const kept = this.#kept;
    if (kept && kept.length < MAX_KEPT.datagrams && this.#receivedBytes <= MAX_KEPT.bytes)
      kept.push(datagram);
    if (this.#connected) this.#transmit(datagram);
    else if (!this.#lease) this.#go(this.#retry.first(), unavailable(this.#name));
  }

  end(refusal?: Refusal): void {
    if (this.#over) return;
    this.#over = true;
    this.#watchdog.stop();
    this.#closeSocket();
    this.#lease?.release();
    this.onOver({
      protocol: 'udp',
      client: this.client.ip,
      upstream: this.#name,
      backend: this.#lease?.backend.address.text,
      tries: this.#retry.count,
      refusal,
      durationMs: this.clock.now() - this.#startMs,
      receivedBytes: this.#receivedBytes,
      sentBytes: this.#sentBytes,
    });
  }

  get #name(): string {
    return this.target.destination.upstream.name;
  }

  /** A datagram does not wait in the upstream's queue: by its turn, its sender would have sent another. */
  #go(next: RetryDecision, otherwise: Refusal): void {
    if (next === FULL) this.end(overloaded(`${this.#name}: every backend is at maxInFlight`));
    else if (next) this.#try(next);
    else this.end(otherwise);
  }

  #try(lease: Lease): void {
    const { host, port } = lease.backend.address;
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
    const onError = (error: unknown): void => {
      if (socket === this.#socket) this.#onFailure(connectFailure(error));
    };
    this.#lease = lease;
    this.#socket = socket;
    socket.on('error', onError).on('message', (datagram) => this.#onAnswer(datagram));
    socket.once('connect', () => this.#onConnected(lease)).connect(port, host);
  }

  #onConnected(lease: Lease): void {
    this.#connected = true;
    // Where no answer is promised, all that can be known of a backend is that it has not refused.
    if (this.config.responses) lease.sent();
    else lease.answered(CONNECTED);
    for (const datagram of this.#kept ?? []) this.#transmit(datagram);
    const { connect } = this.target.destination.config.timeouts;
    this.#refusalWindow = this.clock.after(connect, () => (this.#kept = undefined));
  }

  #transmit(datagram: Buffer): void {
    const socket = this.#socket;
    if (!socket || socket.getSendQueueSize() >= MAX_UNSENT_BYTES) return;
    // The refusal of one datagram may be reported on sending the next.
    socket.send(datagram, (error) => {
      if (codeOf(error) === 'ECONNREFUSED') socket.emit('error', error);
    });
  }

  #onAnswer(datagram: Buffer): void {
    this.#kept = undefined;
    this.#sentBytes += datagram.length;
    this.#lease?.answered(CONNECTED);
    this.#watchdog.expectWithin(this.config.idle);
    this.client.reply(datagram);
    if (this.#expectedAnswers > 0 && --this.#expectedAnswers === 0) this.end();
  }

  #onSilence(): void {
    if (!this.awaitsAnswer) return this.end();
    const message = `no answer within ${formatDuration(this.config.idle)}`;
    this.#onFailure(new Failure('connection_read_timeout', 'sent', message));
  }

  #onFailure(failure: Failure): void {
    const lease = this.#lease;
    this.#closeSocket();
    const next = lease && this.#kept && this.#retry.afterFailure(failure, lease);
    if (lease && !this.#kept) failLease(lease, failure);
    this.#go(next, refusalOf(failure, this.#name));
  }

  #closeSocket(): void {
    const socket = this.#socket;
    this.#refusalWindow?.cancel();
    this.#socket = undefined;
    this.#connected = false;
    socket?.removeAllListeners('message').close();
  }
}
