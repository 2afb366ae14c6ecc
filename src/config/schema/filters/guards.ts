// Who may pass: access lists, CORS, logins and signed links.
import {
  boolean,
  delay,
  duration,
  file,
  httpUrl,
  matching,
  method,
  oneOf,
  path,
  range,
  token,
  upstreamName,
} from '../../formats.js';
import { never, withRules } from '../../rules.js';
import {
  securitySetting,
  oneOrMore,
  optional,
  required,
  section,
  setting,
  type Infer,
} from '../../shape.js';
import { template } from '../../template.js';
import { idPatterns } from '../identity.js';
import { clientTls } from '../tls.js';
import { editableHeader } from './headers.js';

export const access = withRules(
  section({
    deny: setting(oneOrMore(range, true), [], 'Clients that get 403, whatever `allow` says.'),
    allow: optional(oneOrMore(range, true), 'All other clients get 403.'),
    callers: securitySetting(
      idPatterns,
      "Identities, proved by the port's `mtls`. All other callers get 403.",
    ),
    methods: optional(oneOrMore(method), 'All other methods get 405. GET includes HEAD.'),
    dryRun: setting(
      boolean,
      false,
      'Counts and logs whom it would refuse, and lets everyone pass.',
    ),
  }),
  never(
    (it) => !(it.allow ?? it.callers ?? it.methods) && it.deny.length === 0,
    'needs deny, allow, callers or methods',
  ),
);

const origin = matching(
  'an origin such as https://shop.example or https://*.shop.example, with no path, or *',
  /^(\*|null|[a-z][\w+.-]*:\/\/((\*\.)?[\w.-]+|\[[\da-f:.]+\])(:\d+)?)$/i,
);

export const cors = withRules(
  section({
    origins: required(oneOrMore(origin), 'Sites whose scripts may read the responses.'),
    methods: setting(oneOrMore(method), ['GET', 'HEAD', 'POST'], 'What they may use, or `*`.'),
    headers: setting(
      oneOrMore(token, true),
      [],
      'Headers that they may send, or `*`, which includes `Authorization`.',
    ),
    exposeHeaders: setting(
      oneOrMore(token, true),
      [],
      'Further headers that they may read. With `credentials`, a `*` is spelled out.',
    ),
    credentials: setting(boolean, false, 'They may send cookies and logins.'),
    maxAge: optional(delay, 'How long a browser may keep the response to a preflight.'),
  }),
  never(
    (it) => it.credentials && it.origins.includes('*'),
    'cannot go with the origin *, which would let any site act as the user',
    'credentials',
  ),
);

const userHeader = optional(editableHeader, 'Tells the app the name of who has passed.');

const basic = section({
  file: required(
    file,
    'An htpasswd file with bcrypt, `$apr1$`, `$1$`, `$5$`, `$6$`, `{SHA}` or `{SSHA}`, and no plain text or DES. A password may have 255 bytes.',
  ),
  realm: setting(matching('one line of ASCII', /^[ -~]+$/), 'restricted', 'Shown by browsers.'),
  userHeader,
});

const apiKey = section({
  file: required(file, 'Lines of `NAME:KEY`. It is read again when it changes.'),
  header: setting(
    token,
    'apikey',
    'The header, or gRPC metadata, that has the key. In `Authorization`, it may follow `Bearer`.',
  ),
  userHeader,
});

const request = withRules(
  section({
    url: optional(httpUrl, 'Asked with a GET that has the headers of the request.'),
    tls: optional(clientTls, 'For `url`. Default: as its scheme says.'),
    upstream: optional(upstreamName, 'In place of `url`.'),
    path: optional(path, 'For `upstream`. Default: `/`.'),
    copyHeaders: setting(oneOrMore(editableHeader, true), [], 'Go from its response to the app.'),
    signIn: optional(
      template,
      'Where a browser is sent in place of a 401. It may have variables, which are escaped in its query.',
    ),
    timeout: setting(duration, '5s', 'Time for its response; then 500.'),
  }),
  never((it) => !it.url === !it.upstream, 'needs exactly one of url and upstream'),
  never((it) => it.signIn?.length === 0, 'must be a path or a URL', 'signIn'),
  never((it) => it.url && it.path, 'is part of url', 'path'),
  never((it) => it.upstream && it.tls, "is the upstream's own setting", 'tls'),
  never((it) => it.url?.username, "cannot have a login, since the client's own is sent", 'url'),
);

export const auth = withRules(
  section({
    basic: optional(basic, 'A name and a password.'),
    apiKey: optional(apiKey, 'A key in a header.'),
    request: optional(request, 'Another server decides.'),
  }),
  never((it) => !(it.basic ?? it.apiKey ?? it.request), 'needs basic, apiKey or request'),
);

export const signedLink = withRules(
  section({
    secret: required(
      oneOrMore(matching('text that is not empty', /./s, { secret: true })),
      'With several, a link passes by any, and `plimsoll sign` uses the first.',
    ),
    form: setting(oneOf('hmac', 'nginx', 'nginx-expiring'), 'hmac', 'How a link is written.'),
    template: setting(
      matching('text with $secret and $uri', /^(?=.*\$secret\b)(?=.*\$uri\b)/, { secret: true }),
      '$secure_link_expires$uri$remote_addr $secret',
      'For `nginx-expiring`: what is hashed.',
    ),
  }),
  never(
    (it) => /\$(?!(secure_link_expires|uri|remote_addr|secret)\b)\w/.test(it.template),
    'may have only $secure_link_expires, $uri, $remote_addr and $secret',
    'template',
  ),
);

export type AuthConfig = Infer<typeof auth>;
export type SignedLinkConfig = Infer<typeof signedLink>;
