import { loadSecureContext, type CertificateFiles } from '../../wire/net/certificates.js';
import { messageOf } from '../../support/errors.js';
import { boolean, file, hostName, oneOf, switchable } from '../formats.js';
import { refuse } from '../mistake.js';
import { never, ruled } from '../rules.js';
import { optional, required, section, setting, type Infer } from '../shape.js';

export function checkFiles({ ca, cert, key }: CertificateFiles): void {
  if (!cert !== !key) refuse('cert and key go together; set both');
  try {
    loadSecureContext({ ca, cert, key });
  } catch (error) {
    refuse(messageOf(error));
  }
}

const client = ruled(
  section({
    ca: optional(file, "Authorities to trust, as PEM. Default: Node's own list."),
    serverName: optional(hostName, 'The name sent as SNI and expected in the certificate.'),
    cert: optional(file, 'A client certificate, as PEM.'),
    key: optional(file, "The client certificate's key, as PEM."),
    verify: setting(boolean, true, "Whether the server's certificate is verified."),
  }),
  checkFiles,
);

export const clientTls = switchable(client);

export const serverTls = ruled(
  section({
    cert: required(file, 'The certificate and its chain, as PEM.'),
    key: required(file, "The certificate's key, as PEM."),
    ca: optional(file, 'Authorities of client certificates, as PEM. Setting it asks for one.'),
    clientAuth: optional(
      oneOf('required', 'optional'),
      'With `ca`: whether a client may come with no certificate. Default: `required`.',
    ),
  }),
  never((it) => it.clientAuth && !it.ca, 'needs ca, to verify clients against', 'clientAuth'),
  checkFiles,
);

export type ClientTlsConfig = Infer<typeof client>;
export type ServerTlsConfig = Infer<typeof serverTls>;

/** TLS as a URL's scheme asks for it. */
export const VERIFIED: ClientTlsConfig = {
  verify: true,
  ca: undefined,
  serverName: undefined,
  cert: undefined,
  key: undefined,
};
