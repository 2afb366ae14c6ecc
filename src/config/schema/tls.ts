import { loadSecureContext, type CertificateFiles } from '../../wire/net/certificates.js';
import { messageOf } from '../../support/errors.js';
import { boolean, file, hostName, oneOf, scalar, switchable } from '../formats.js';
import { refuse } from '../mistake.js';
import { never, withRules } from '../rules.js';
import { list, optional, required, section, setting, type Infer, type Shape } from '../shape.js';

export function checkFiles({ ca, cert, key }: CertificateFiles): void {
  if (!cert !== !key) refuse('cert and key go together; set both');
  try {
    loadSecureContext({ ca, cert, key });
  } catch (error) {
    refuse(messageOf(error));
  }
}

const client = withRules(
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

const version = scalar('1.2 or 1.3', (text) => (text.endsWith('3') ? 'TLSv1.3' : 'TLSv1.2'), {
  form: /^(TLSv)?1\.[23]$/,
});

const server = withRules(
  section({
    cert: required(file, 'The certificate and its chain, as PEM.'),
    key: required(file, "The certificate's key, as PEM."),
    ca: optional(file, 'Authorities of client certificates, as PEM. Setting it asks for one.'),
    clientAuth: optional(
      oneOf('required', 'optional'),
      'With `ca`: whether a client may come with no certificate. Default: `required`.',
    ),
    minVersion: optional(version, 'The oldest version of TLS that a client may use. Default: 1.2.'),
  }),
  never((it) => it.clientAuth && !it.ca, 'needs ca, to verify clients against', 'clientAuth'),
  checkFiles,
);

const servers = withRules(list(server), (entries, mistakes) => {
  const [first = refuse('must not be empty')] = entries;
  // Otherwise a client could do the TLS handshake with the least strict SNI name, and then send
  // another Host.
  for (const [index, entry] of entries.entries())
    for (const key of ['ca', 'clientAuth', 'minVersion'] as const)
      if (entry[key] !== undefined && entry[key] !== first[key])
        mistakes.add('holds for the whole port, so set it in the first entry', index, key);
});

export const serverTls: Shape<ServerTlsConfig | readonly ServerTlsConfig[]> = {
  description: { anyOf: [server.description, servers.description] },
  read: (value, context) => (Array.isArray(value) ? servers : server).read(value, context),
};

export type ClientTlsConfig = Infer<typeof client>;
export type ServerTlsConfig = Infer<typeof server>;

/** TLS as a URL's scheme asks for it. */
export const DEFAULT_CLIENT_TLS: ClientTlsConfig = {
  verify: true,
  ca: undefined,
  serverName: undefined,
  cert: undefined,
  key: undefined,
};
