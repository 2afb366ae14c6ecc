import { isIP } from 'node:net';
import { generate } from 'selfsigned';
import { tempFile } from './files.js';

const DAY_MS = 86_400_000;

/**
 * A certificate authority whose files last as long as the current test. What it issues serves a
 * server or a client; negative `days` give a certificate that has expired.
 */
export async function authority(name = 'Plimsoll test authority') {
  const root = await sign(name, 365, [
    { name: 'basicConstraints', cA: true, critical: true },
    { name: 'keyUsage', keyCertSign: true, cRLSign: true, critical: true },
  ]);

  async function issue({
    names = ['localhost', '127.0.0.1'],
    commonName = names[0],
    days = 30,
  } = {}) {
    const extensions = [
      { name: 'basicConstraints', cA: false, critical: true },
      { name: 'keyUsage', digitalSignature: true, critical: true },
      { name: 'extKeyUsage', serverAuth: true, clientAuth: true },
      ...(names.length > 0 ? [{ name: 'subjectAltName', altNames: names.map(altName) }] : []),
    ];
    const { cert, key } = await sign(commonName, days, extensions, root);
    return { cert, key, certFile: tempFile('tls.crt', cert), keyFile: tempFile('tls.key', key) };
  }

  return { cert: root.cert, certFile: tempFile('ca.crt', root.cert), issue };
}

async function sign(commonName, days, extensions, ca?) {
  const pems = await generate([{ name: 'commonName', value: commonName }], {
    keyType: 'ec',
    algorithm: 'sha256',
    notBeforeDate: inDays(Math.min(days, 0) - 1),
    notAfterDate: inDays(days),
    extensions,
    ca,
  });
  // The final newline lets certificates be joined into a bundle.
  return { cert: `${pems.cert.trimEnd()}\n`, key: pems.private };
}

function altName(name) {
  return isIP(name) ? { ip: name } : { dns: name };
}

function inDays(days) {
  return new Date(Date.now() + days * DAY_MS);
}
