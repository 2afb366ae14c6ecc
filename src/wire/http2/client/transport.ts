import { authorityOf, type Address } from '../../net/address.js';
import { connectFailure, Failure } from '../../net/failure.js';
import { Http2Call } from './call.js';
import { ClientSession } from './session.js';
import { requestBlock } from '../codec/head.js';
import type { Call, Link, Receiver, Request, Transport } from '../../http/transport.js';

/** HTTP/2 to one backend. When its stream limit is reached, another connection opens. */
export class Http2Transport implements Transport {
  closed = false;
  readonly #connections = new Set<ClientSession>();
  #isConnecting = false;
  #hasDeparted = false;
  /** Calls that wait for the connection being opened. */
  readonly #waiting: Http2Call[] = [];
  readonly #closed = new AbortController();
  readonly #scheme: string;
  readonly #authority: string;

  constructor(
    protected readonly address: Address,
    protected readonly link: Link,
  ) {
    this.#scheme = link.dialer.secure ? 'https' : 'http';
    this.#authority = authorityOf(address);
  }

  send(request: Request, receiver: Receiver): Call {
    const call = new Http2Call(
      request,
      requestBlock(request, this.#scheme, this.#authority),
      receiver,
    );
    this.#place(call);
    return call;
  }

  closeIdle(): void {
    for (const connection of this.#connections) connection.closeIfIdle();
  }

  onDeparted(): void {
    this.#hasDeparted = true;
  }

  close(): void {
    this.closed = true;
    this.#closed.abort();
    for (const connection of this.#connections) connection.closeNow();
  }

  #place(call: Http2Call): void {
    if (call.cancelled) return;
    for (const connection of this.#connections) {
      if (connection.hasRoom) return call.start(connection);
    }
    this.#waiting.push(call);
    void this.#connect();
  }

  /**
   * A backend that is only stalled may still answer the calls on a silent connection. They fail once a
   * new connection shows that the backend is up and only this connection is dead. They also fail once
   * the backend has left the upstream: on a lost node, TCP would hold them for 15 minutes.
   */
  #onSilent(connection: ClientSession): void {
    if (this.#hasDeparted || connection.isSuperseded || !connection.isBusy) connection.closeNow();
    else void this.#connect();
  }

  async #connect(): Promise<void> {
    if (this.#isConnecting) return;
    this.#isConnecting = true;
    try {
      const connection = await ClientSession.open(this.address, this.link, this.#closed.signal);
      if (!connection.hasRoom) {
        connection.closeNow();
        throw new Failure('connection_terminated', 'unconnected', 'it accepts no streams');
      }
      for (const older of this.#connections) older.isSuperseded = older.liveness.isSilent;
      this.#connections.add(connection);
      connection.onSilent = () => this.#onSilent(connection);
      connection.onClosed = () => this.#connections.delete(connection);
    } catch (error) {
      this.#isConnecting = false;
      for (const call of this.#waiting.splice(0)) call.fail(connectFailure(error));
      return;
    }
    this.#isConnecting = false;
    for (const call of this.#waiting.splice(0)) this.#place(call);
  }
}
