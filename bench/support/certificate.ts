import { generate } from 'selfsigned';
import { HOST } from './ports.js';
import type { Stage } from './stage.js';

/** The files of one self-signed certificate, which every server shows and every client trusts. */
export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

export const SERVER_NAME = 'plimsoll.test';

export async function writeCertificate(stage: Stage): Promise<Certificate> {
  const altNames = [
    { type: 2 as const, value: SERVER_NAME },
    { type: 7 as const, ip: HOST },
  ];
  const pems = await generate([{ name: 'commonName', value: SERVER_NAME }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames }],
  });
  return { cert: stage.write('tls.crt', pems.cert), key: stage.write('tls.key', pems.private) };
}
