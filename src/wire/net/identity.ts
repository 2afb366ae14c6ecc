// This pod's identity over time: it reloads the certificate files, verifies peers, and closes each
// connection before either side's certificate expires.
import type { Socket } from 'node:net';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { BACKGROUND, type Clock, type Timer } from '../../support/clock.js';
import { messageOf } from '../../support/errors.js';
import { fingerprintOf } from '../../support/renewable.js';
import type { Runtime } from '../../support/runtime.js';
import { resetConnection } from './reset.js';
import { spiffeIdOf, type Principal } from './spiffe.js';
import { readSvidFiles, Svid, timeOf, type SvidFiles } from './svid.js';

/** How often the files and the connections' lifetimes are checked. */
const POLL_MS = 250;
/** A certificate counts as expired this much early, so that the next poll is not too late. */
const MARGIN_MS = 2 * POLL_MS;
/** A connection retires after a random share, in this range, of its certificates' remaining lifetime. */
const RETIRE_AT = { min: 0.6, max: 0.8 };
/** After a rotation, connections retire spread over this time, so that they do not all reconnect at once. */
const SPREAD_MS = 1000;
/** The time that in-flight requests get on a connection that would no longer be accepted. */
const GRACE_MS = 30_000;

/**
 * `retire`: close the connection as soon as that loses no request. `dismiss`: also close it soon if it
 * stays unused.
 */
export type Notice = 'retire' | 'dismiss';
const NOTICE = 'plimsoll:notice';

/** Appended to the error message when a server closes a new mutual TLS connection. */
export const MTLS_REFUSAL_HINT = "; if it has refused this pod's certificate, its log says why";

/** Lets a connection's protocol close it gracefully. With no listener, it is just reset when its time is up. */
export function onNotice(socket: Socket, listener: (notice: Notice) => void): void {
  socket.on(NOTICE, listener);
}

/** Ends a connection that would not be accepted now. */
export function dismiss(socket: Socket, clock: Clock): void {
  const timer = clock.after(GRACE_MS, () => resetConnection(socket), BACKGROUND);
  socket.once('close', () => timer.cancel()).emit(NOTICE, 'dismiss');
}

/** A verified connection and its lifetime. Times are in milliseconds since 1970. */
interface VerifiedConnection {
  readonly socket: Socket;
  /** The fingerprint of the root CA of the peer's chain. Cleared once that root is no longer trusted. */
  root: string | undefined;
  retiresAtMs: number;
  readonly endsAtMs: number;
}

export class Identity {
  /** Told when the SVID in use, or the problem, has changed. */
  onChange: ((text: string, isGood: boolean) => void) | undefined;
  readonly #runtime: Runtime;
  readonly #connections = new Set<VerifiedConnection>();
  #files: SvidFiles | undefined;
  #svid: Svid | undefined;
  /** The files' contents at the last read, and the SVID or the error that parsing them gave. */
  #candidate: { readonly seen: string; readonly outcome: Svid | string } | undefined;
  #problem: string | undefined;
  #timer: Timer | undefined;

  constructor(runtime: Runtime, files?: SvidFiles) {
    this.#runtime = runtime;
    this.configure(files);
  }

  get isOn(): boolean {
    return this.#files !== undefined;
  }

  /** The last valid SVID, even if it has since expired. */
  get latest(): Svid | undefined {
    return this.#svid;
  }

  /** The SVID to use now. Undefined while none is valid. */
  get svid(): Svid | undefined {
    return this.#svid?.faultAt(Date.now() + MARGIN_MS) ? undefined : this.#svid;
  }

  /** What is wrong with the files. An earlier SVID may still be in use. */
  get problem(): string | undefined {
    return this.#problem;
  }

  /** Why no handshake can be made, for when there is no `svid`. */
  get lack(): string {
    return `this pod has no identity: ${this.#problem ?? 'its certificate has expired'}`;
  }

  /** Reads the files at once. Does not throw if they are missing, since they may appear later. */
  configure(files: SvidFiles | undefined): void {
    if (fingerprintOf(files) === fingerprintOf(this.#files)) return;
    this.#files = files;
    this.#candidate = this.#problem = undefined;
    if (!files) return void (this.#svid = undefined);
    this.#read(files, true);
    this.#schedulePoll();
  }

  /**
   * Returns the peer's identity and limits the connection's lifetime. OpenSSL must already have
   * verified the chain, using `own`. If the peer has no identity, throws a message that reads on from
   * "the certificate".
   */
  verify(socket: TLSSocket, own: Svid): Principal {
    const leaf = socket.getPeerCertificate(true);
    const id = spiffeIdOf(leaf);
    const chain = chainOf(leaf);
    const expiries = chain.map((each) => Date.parse(each.valid_to));
    const [nowMs, endsAtMs] = [Date.now(), Math.min(own.validity.toMs, ...expiries) - MARGIN_MS];
    if (!(nowMs < endsAtMs)) throw new Error('has expired');

    const share = RETIRE_AT.min + (RETIRE_AT.max - RETIRE_AT.min) * this.#runtime.random();
    const retiresAtMs = own === this.#svid ? nowMs + share * (endsAtMs - nowMs) : nowMs;
    const connection = { socket, root: chain.at(-1)?.fingerprint256, retiresAtMs, endsAtMs };
    this.#connections.add(connection);
    socket.once('close', () => this.#connections.delete(connection)).disableRenegotiation();
    return { id, by: own.id };
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #schedulePoll(): void {
    const poll = (): void => {
      this.#timer = undefined;
      if (this.#files) this.#read(this.#files, false);
      this.#enforceLifetimes();
      if (this.#files ?? this.#connections.size > 0) this.#schedulePoll();
    };
    this.#timer ??= this.#runtime.clock.after(POLL_MS, poll, BACKGROUND);
  }

  /**
   * Except on the first read, contents count only once two reads in a row agree, so a half-written file
   * is not used.
   */
  #read(files: SvidFiles, isFirst: boolean): void {
    const pems = orMessage(() => readSvidFiles(files));
    const seen = JSON.stringify(pems);
    const isSettled = isFirst || seen === this.#candidate?.seen;
    if (seen !== this.#candidate?.seen) {
      const outcome = typeof pems === 'string' ? pems : orMessage(() => new Svid(files, pems));
      this.#candidate = { seen, outcome };
    }
    if (!isSettled) return;
    const { outcome } = this.#candidate;
    if (typeof outcome === 'string') return this.#reportProblem(outcome);
    const fault = outcome.faultAt(Date.now());
    if (fault) this.#reportProblem(fault);
    else if (outcome !== this.#svid || this.#problem) this.#adopt(outcome);
  }

  #reportProblem(problem: string): void {
    if (problem === this.#problem) return;
    this.#problem = problem;
    const { svid } = this;
    const message = svid
      ? `cannot use the new identity; keeping the one that expires at ${timeOf(svid.validity.toMs)}`
      : 'this pod has no identity';
    this.#runtime.log.warn({ reason: problem }, message);
    this.onChange?.(`${message}: ${problem}`, false);
  }

  #adopt(svid: Svid): void {
    const { clock, random, log } = this.#runtime;
    const expires = timeOf(svid.validity.toMs);
    [this.#svid, this.#problem] = [svid, undefined];
    log.info({ id: svid.id, expires, authorities: svid.roots.length }, 'loaded the identity');
    for (const reason of svid.doubts) log.warn({ reason }, 'peers may refuse the identity');
    this.onChange?.(`${svid.id}, until ${expires}`, true);
    for (const connection of this.#connections) {
      connection.retiresAtMs = Math.min(connection.retiresAtMs, Date.now() + SPREAD_MS * random());
      if (connection.root === undefined || this.#trusts(connection.root)) continue;
      connection.root = undefined;
      dismiss(connection.socket, clock);
    }
  }

  #trusts(root: string): boolean {
    return this.#svid?.roots.some(({ fingerprint256 }) => fingerprint256 === root) ?? false;
  }

  #enforceLifetimes(): void {
    const nowMs = Date.now();
    for (const connection of this.#connections) {
      if (nowMs >= connection.endsAtMs) resetConnection(connection.socket);
      else if (nowMs >= connection.retiresAtMs) {
        connection.retiresAtMs = Infinity;
        connection.socket.emit(NOTICE, 'retire');
      }
    }
  }
}

/** The chain from the peer's certificate to the root. Node ends it with a certificate that is its own issuer. */
function chainOf(leaf: DetailedPeerCertificate): DetailedPeerCertificate[] {
  const chain = new Set<DetailedPeerCertificate>();
  let link: DetailedPeerCertificate | undefined = leaf;
  for (; link && !chain.has(link); link = link.issuerCertificate as typeof link | undefined)
    chain.add(link);
  return [...chain];
}

function orMessage<T>(work: () => T): T | string {
  try {
    return work();
  } catch (error) {
    return messageOf(error);
  }
}
