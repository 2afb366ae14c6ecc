// An issuer of X.509 SVIDs, for the benchmarks and the tests.
import { randomUUID } from 'node:crypto';
import { generate } from 'selfsigned';

const DAY_MS = 86_400_000;

export interface Pair {
  readonly cert: string;
  readonly key: string;
}

export interface Order {
  readonly uris?: readonly string[];
  readonly isAuthority?: boolean;
  /** From now. Negative for one that has expired. */
  readonly lastsMs?: number;
  /** None for a root. */
  readonly issuer?: Pair;
}

export async function issue(order: Order): Promise<Pair> {
  const { uris = [], isAuthority = false, lastsMs = 30 * DAY_MS, issuer } = order;
  const altNames = uris.map((value) => ({ type: 6 as const, value }));
  const pems = await generate([{ name: 'commonName', value: randomUUID() }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: new Date(Date.now() + Math.min(lastsMs, 0) - DAY_MS),
    notAfterDate: new Date(Date.now() + lastsMs),
    extensions: [
      { name: 'basicConstraints', cA: isAuthority, critical: true },
      { name: 'keyUsage', digitalSignature: true, keyCertSign: isAuthority, critical: true },
      { name: 'extKeyUsage', serverAuth: true, clientAuth: true },
      ...(uris.length > 0 ? [{ name: 'subjectAltName' as const, altNames }] : []),
    ],
    ca: issuer,
  });
  return { cert: `${pems.cert.trimEnd()}\n`, key: pems.private };
}
