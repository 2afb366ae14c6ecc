import { readFileSync } from 'node:fs';
import type { SecureContext } from 'node:tls';
import { nodeCrypto, nodeTls } from '../../support/builtins.js';
import { messageOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';

/** Names of PEM files. */
export interface CertificateFiles {
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
  readonly ca?: string | undefined;
}

/** Their contents. */
export type Pems = CertificateFiles;

const REREAD_MS = 1000;

function readPems({ cert, key, ca }: CertificateFiles): Pems {
  const read = (file?: string): string | undefined => file && readFileSync(file, 'utf8');
  return { cert: read(cert), key: read(key), ca: read(ca) };
}

function contextOf(pems: Pems): SecureContext {
  // Node silently accepts an empty or corrupt file here, and then fails every handshake.
  for (const name of ['cert', 'ca'] as const) {
    try {
      if (pems[name] !== undefined) new (nodeCrypto().X509Certificate)(pems[name]);
    } catch {
      throw new Error(`the ${name} file holds no PEM certificate`);
    }
  }
  if (pems.key === '') throw new Error('the key file is empty');
  try {
    return nodeTls().createSecureContext(pems);
  } catch (error) {
    throw new Error(`cert and key are not a usable pair (${messageOf(error)})`, { cause: error });
  }
}

export function loadSecureContext(files: CertificateFiles): SecureContext {
  return contextOf(readPems(files));
}

/**
 * Certificate files that may be rotated. They are re-read when a connection needs them, at most once a
 * second, which works however they were replaced. If the new files are invalid, the old ones stay in
 * use.
 */
export class Certificates {
  #current: { readonly pems: Pems; readonly context: SecureContext };
  #readAt: number;
  #lastProblem = '';

  constructor(
    private readonly files: CertificateFiles,
    private readonly runtime: Pick<Runtime, 'clock' | 'log'>,
  ) {
    const pems = readPems(files);
    this.#current = { pems, context: contextOf(pems) };
    this.#readAt = runtime.clock.now();
  }

  /** The same object until the files change. */
  current(): { readonly pems: Pems; readonly context: SecureContext } {
    const now = this.runtime.clock.now();
    if (now - this.#readAt >= REREAD_MS) {
      this.#readAt = now;
      this.#reread();
    }
    return this.#current;
  }

  #reread(): void {
    const { cert, ca } = this.files;
    try {
      const pems = readPems(this.files);
      if (JSON.stringify(pems) === JSON.stringify(this.#current.pems)) return;
      this.#current = { pems, context: contextOf(pems) };
      this.#lastProblem = '';
      this.runtime.log.info({ cert, ca }, 'loaded new certificates');
    } catch (error) {
      const reason = messageOf(error);
      if (reason === this.#lastProblem) return;
      this.#lastProblem = reason;
      this.runtime.log.warn({ cert, ca, reason }, 'cannot load new certificates; keeping the old');
    }
  }
}
