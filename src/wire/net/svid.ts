// This pod's X.509 SVID and its trust bundle, as one reading of their files.
import type { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { SecureContext } from 'node:tls';
import { nodeCrypto, nodeTls } from '../../support/builtins.js';
import { codeOf, messageOf } from '../../support/errors.js';
import { at } from '../../support/lookup.js';
import { spiffeIdOf } from './spiffe.js';

/** The names of three PEM files, or their contents. */
export interface SvidFiles {
  readonly cert: string;
  readonly key: string;
  readonly ca: string;
}

/** In milliseconds since 1970. */
export interface Validity {
  readonly fromMs: number;
  readonly toMs: number;
}

const SERVER_AND_CLIENT = ['1.3.6.1.5.5.7.3.1', '1.3.6.1.5.5.7.3.2'];
const PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Throws, naming the file, if one cannot be read. */
export function readSvidFiles(files: SvidFiles): SvidFiles {
  const read = (file: string): string => {
    try {
      return readFileSync(file, 'latin1');
    } catch (error) {
      throw new Error(`cannot read ${file} (${codeOf(error) ?? 'error'})`, { cause: error });
    }
  };
  return { cert: read(files.cert), key: read(files.key), ca: read(files.ca) };
}

export class Svid {
  readonly id: string;
  /** The workload's certificate comes first. */
  readonly chain: readonly X509Certificate[];
  readonly roots: readonly X509Certificate[];
  /** The time in which the whole chain is valid. */
  readonly validity: Validity;
  /** The validity of the root that expires last. */
  readonly bundleValidity: Validity;
  readonly context: SecureContext;

  /** Throws, naming the file, if the three are not a whole identity. It does not look at the time. */
  constructor(
    readonly files: SvidFiles,
    readonly pems: SvidFiles,
  ) {
    // This must come first: on Node 20, `toLegacyObject` would load `node:tls` in a way that leaves it incomplete.
    const { createSecureContext } = nodeTls();
    this.chain = certificatesIn(pems.cert, files.cert);
    this.roots = certificatesIn(pems.ca, files.ca);
    const leaf = at(this.chain, 0);
    try {
      this.id = spiffeIdOf(leaf.toLegacyObject());
    } catch (error) {
      throw new Error(`the certificate ${files.cert} ${messageOf(error)}`, { cause: error });
    }
    if (!leaf.checkPrivateKey(keyIn(pems.key, files.key)))
      throw new Error(`${files.key} is not the key of ${files.cert}`);

    const links = this.chain.map(validityOf);
    this.validity = {
      fromMs: Math.max(...links.map(({ fromMs }) => fromMs)),
      toMs: Math.min(...links.map(({ toMs }) => toMs)),
    };
    this.bundleValidity = this.roots.map(validityOf).reduce((a, b) => (b.toMs > a.toMs ? b : a));
    this.context = createSecureContext(pems);
  }

  /** Throws, saying why, unless the files hold one that is valid now. */
  static load(files: SvidFiles): Svid {
    const svid = new Svid(files, readSvidFiles(files));
    const fault = svid.faultAt(Date.now());
    if (fault) throw new Error(fault);
    return svid;
  }

  /** Reasons why some peers would refuse this SVID, although it is usable. */
  get doubts(): string[] {
    const { chain, roots, files } = this;
    const hasSigned = (root: X509Certificate): boolean =>
      chain.some((link) => link.checkIssued(root) && link.verify(root.publicKey));
    const usages = at(chain, 0).keyUsage as string[] | undefined;
    return [
      !roots.some(hasSigned) &&
        `no authority in ${files.ca} has signed ${files.cert}, so pods with this bundle refuse this one`,
      !SERVER_AND_CLIENT.every((usage) => usages?.includes(usage) ?? true) &&
        `${files.cert} is not for both serverAuth and clientAuth, so it fails in one direction`,
    ].filter((doubt) => doubt !== false);
  }

  /** Why it cannot be used at this time, if it cannot. */
  faultAt(nowMs: number): string | undefined {
    const { validity, bundleValidity, files } = this;
    if (nowMs >= validity.toMs)
      return `the certificate ${files.cert} expired at ${timeOf(validity.toMs)}`;
    if (nowMs < validity.fromMs)
      return `the certificate ${files.cert} is not valid before ${timeOf(validity.fromMs)}`;
    if (nowMs >= bundleValidity.toMs)
      return `the last authority in ${files.ca} expired at ${timeOf(bundleValidity.toMs)}`;
    return undefined;
  }
}

export function timeOf(epochMs: number): string {
  return new Date(epochMs).toISOString().replace(/\.\d+Z$/, 'Z');
}

/** Throws on a truncated bundle. OpenSSL would skip a truncated last certificate, and trust only the others. */
function certificatesIn(text: string, file: string): X509Certificate[] {
  const blocks = text.match(PEM) ?? [];
  const isTruncated = /-----BEGIN(?![^]*-----END [A-Z ]+-----)|^-+[A-Z]*$/m.test(text);
  try {
    if (blocks.length > 0 && !isTruncated)
      return blocks.map((block) => new (nodeCrypto().X509Certificate)(block));
  } catch {
    // A certificate that cannot be parsed gets the same error as a truncated one.
  }
  throw new Error(`${file} is empty or half-written: it does not hold whole PEM certificates`);
}

function keyIn(text: string, file: string): Parameters<X509Certificate['checkPrivateKey']>[0] {
  try {
    return nodeCrypto().createPrivateKey(text);
  } catch {
    if (text.includes('ENCRYPTED')) throw new Error(`${file} is encrypted, and must not be`);
    throw new Error(`${file} is empty or half-written: it does not hold a PEM key`);
  }
}

function validityOf({ validFrom, validTo }: X509Certificate): Validity {
  return { fromMs: Date.parse(validFrom), toMs: Date.parse(validTo) };
}
