// Workload identity: this pod's own, and the settings that need it.
import { isIdPattern } from '../../wire/net/spiffe.js';
import { fileName, oneOf, scalar, switchable } from '../formats.js';
import { securitySetting, oneOrMore, required, section, setting, type Infer } from '../shape.js';

/** The files may come after the start, so their absence is no mistake. */
export const identity = section({
  cert: required(fileName, 'Its X.509 SVID, with any intermediates, as PEM.'),
  key: required(fileName, "The certificate's key, as PEM."),
  ca: required(fileName, 'The trust bundle: the root authorities, as PEM.'),
});

export const idPatterns = oneOrMore(
  scalar('an identity such as shop/checkout, shop/* or spiffe://partner.example/api', (text) =>
    isIdPattern(text) ? text : undefined,
  ),
);

export const upstreamMtls = securitySetting(
  switchable(
    section({
      peers: setting(
        idPatterns,
        '*',
        "The identities that a backend may have. `*` is any of this pod's trust domain.",
      ),
    }),
  ),
  "Mutual TLS to the backends, by this pod's `identity`.",
);

const mode = oneOf('required', 'optional');

export const portMtls = securitySetting(
  mode,
  "Mutual TLS by this pod's `identity`. `optional` takes plain connections too.",
);

export type MtlsMode = Infer<typeof mode>;
