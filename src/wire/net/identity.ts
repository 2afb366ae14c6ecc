// This pod's identity over time: it follows the files, verifies peers, and ends each connection before
// a certificate that it was made with expires.
import type { Socket } from 'node:net';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { BACKGROUND, type Clock, type Timer } from '../../support/clock.js';
import { messageOf } from '../../support/errors.js';
import { fingerprintOf } from '../../support/renewable.js';
import type { Runtime } from '../../support/runtime.js';
import { sever } from './reset.js';
import { spiffeIdOf, type Principal } from './spiffe.js';
import { readSvidFiles, Svid, timeOf, type SvidFiles } from './svid.js';

/** How often the files and the connections are looked at. */
const LOOK_MS = 250;
/** A certificate counts as expired this long ahead, so that the next look is not too late. */
const MARGIN_MS = 2 * LOOK_MS;
/** A connection retires when it has had about this share of the time that its certificates had left. */
const RETIRE_AT = { least: 0.6, most: 0.8 };
/** After a rotation, connections retire over this time, so that their successors do not all come at once. */
const SPREAD_MS = 1000;
/** What is under way on a connection that would no longer be accepted gets this long to finish. */
const GRACE_MS = 30_000;

/** `retire`: end it at the next chance that loses no request. `dismiss`: and end it soon, if none comes. */
export type Notice = 'retire' | 'dismiss';
const NOTICE = 'plimsoll:notice';

/** Follows the words for a new connection that a server has closed. */
export const MAY_DISTRUST = "; if it has refused this pod's certificate, its log says why";

/** For the protocol on a connection. One that does not listen is only cut, when its time is up. */
export function onNotice(socket: Socket, listener: (notice: Notice) => void): void {
  socket.on(NOTICE, listener);
}

/** Ends a connection that would not be accepted now. */
export function dismiss(socket: Socket, clock: Clock): void {
  const timer = clock.after(GRACE_MS, () => sever(socket), BACKGROUND);
  socket.once('close', () => timer.cancel()).emit(NOTICE, 'dismiss');
}

/** Times are in milliseconds since 1970. */
interface Term {
  readonly socket: Socket;
  /** The fingerprint of the root that vouched for the peer, for as long as that is trusted. */
  root: string | undefined;
  retiresAtMs: number;
  readonly endsAtMs: number;
}

export class Identity {
  /** Told when the SVID in use, or the problem, has changed. */
  onChange: ((text: string, isGood: boolean) => void) | undefined;
  readonly #runtime: Runtime;
  readonly #terms = new Set<Term>();
  #files: SvidFiles | undefined;
  #svid: Svid | undefined;
  /** The last reading that differed from the SVID in use, and what came of it. */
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

  /** The last that was sound, even if it has since expired. */
  get latest(): Svid | undefined {
    return this.#svid;
  }

  /** Nothing while there is none that is valid. */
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

  /** Reads the files at once. It does not throw: they may come later. */
  configure(files: SvidFiles | undefined): void {
    if (fingerprintOf(files) === fingerprintOf(this.#files)) return;
    this.#files = files;
    this.#candidate = this.#problem = undefined;
    if (!files) return void (this.#svid = undefined);
    this.#read(files, true);
    this.#lookSoon();
  }

  /**
   * For a connection whose chain OpenSSL has verified with `own`. Gives who the peer is, and limits the
   * connection's life. Throws, with words that follow "the certificate", if the peer has no identity.
   */
  verify(socket: TLSSocket, own: Svid): Principal {
    const leaf = socket.getPeerCertificate(true);
    const id = spiffeIdOf(leaf);
    const chain = chainOf(leaf);
    const expiries = chain.map((each) => Date.parse(each.valid_to));
    const [nowMs, endsAtMs] = [Date.now(), Math.min(own.validity.toMs, ...expiries) - MARGIN_MS];
    if (!(nowMs < endsAtMs)) throw new Error('has expired');

    const share = RETIRE_AT.least + (RETIRE_AT.most - RETIRE_AT.least) * this.#runtime.random();
    const retiresAtMs = own === this.#svid ? nowMs + share * (endsAtMs - nowMs) : nowMs;
    const term = { socket, root: chain.at(-1)?.fingerprint256, retiresAtMs, endsAtMs };
    this.#terms.add(term);
    socket.once('close', () => this.#terms.delete(term)).disableRenegotiation();
    return { id, by: own.id };
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #lookSoon(): void {
    const look = (): void => {
      this.#timer = undefined;
      if (this.#files) this.#read(this.#files, false);
      this.#endTerms();
      if (this.#files ?? this.#terms.size > 0) this.#lookSoon();
    };
    this.#timer ??= this.#runtime.clock.after(LOOK_MS, look, BACKGROUND);
  }

  /** But for the first, a reading counts only if the one before was the same, and so not in the middle of a write. */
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
    if (typeof outcome === 'string') return this.#note(outcome);
    const fault = outcome.faultAt(Date.now());
    if (fault) this.#note(fault);
    else if (outcome !== this.#svid || this.#problem) this.#adopt(outcome);
  }

  #note(problem: string): void {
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
    for (const term of this.#terms) {
      term.retiresAtMs = Math.min(term.retiresAtMs, Date.now() + SPREAD_MS * random());
      if (term.root === undefined || this.#trusts(term.root)) continue;
      term.root = undefined;
      dismiss(term.socket, clock);
    }
  }

  #trusts(root: string | undefined): boolean {
    return this.#svid?.roots.some(({ fingerprint256 }) => fingerprint256 === root) ?? false;
  }

  #endTerms(): void {
    const nowMs = Date.now();
    for (const term of this.#terms) {
      if (nowMs >= term.endsAtMs) sever(term.socket);
      else if (nowMs >= term.retiresAtMs) {
        term.retiresAtMs = Infinity;
        term.socket.emit(NOTICE, 'retire');
      }
    }
  }
}

/** From the peer's own certificate to the root. Node ends it with one that is its own issuer. */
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
