// The many ways in which clients' URLs say whether to use TLS, and how much to verify.
import type { Options } from './options.js';
import type { UrlParts } from './split.js';

/** libpq's modes, and two more: `on` verifies all unless told otherwise, and `unverified` nothing. */
export type Mode =
  'disable' | 'allow' | 'prefer' | 'require' | 'verify-ca' | 'verify-full' | 'on' | 'unverified';

/** How much of a certificate is verified. */
export type Verification = 'none' | 'authority' | 'name';

const MODES: Readonly<Record<string, Mode>> = {
  'disable|disabled|false|0': 'disable',
  allow: 'allow',
  'prefer|preferred': 'prefer',
  'require|required|no-verify': 'require',
  'verify-ca': 'verify-ca',
  'verify-full|verify-identity': 'verify-full',
  'true|1||{"rejectUnauthorized":true}': 'on',
  'skip-verify|trust|{"rejectUnauthorized":false}': 'unverified',
};

type Meanings = Readonly<Record<string, Verification | undefined>>;

const when = (on?: Verification, off?: Verification): Meanings => ({
  'true|1|': on,
  'false|0': off,
});

/** Options that say how much to verify, apart from the mode. */
const VERIFY_OPTIONS: Readonly<Record<string, Meanings>> = {
  // Prisma
  sslaccept: { strict: 'name', accept_invalid_certs: 'none' },
  // JDBC
  sslfactory: {
    'org.postgresql.ssl.NonValidatingFactory': 'none',
    'org.postgresql.ssl.LibPQFactory': undefined,
    'org.postgresql.ssl.DefaultJavaSSLFactory': 'name',
  },
  trustservercertificate: when('none'),
  disablesslhostnameverification: when('authority'),
  // The mariadb command
  sslverifyservercert: when('name'),
  // redis-cli, and Redis's clients for Go, Python and Java
  insecure: when('none'),
  skipverify: when('none'),
  sslcertreqs: { 'none|CERT_NONE': 'none', 'required|CERT_REQUIRED|optional': undefined },
  sslcheckhostname: when(undefined, 'authority'),
  verifypeer: { 'none|false': 'none', ca: 'authority', 'full|true': 'name' },
};

export interface VerifyOption {
  readonly name: string;
  /** Undefined if the option asks for the default. */
  readonly verification: Verification | undefined;
}

/** The options that say how much to verify. Those that ask for the default come last. */
export function verifyOptionsOf(options: Options): VerifyOption[] {
  return Object.entries(VERIFY_OPTIONS)
    .filter(([name]) => options.has(name))
    .map(([name, meanings]) => ({ name, verification: options.choice(meanings, name) }))
    .sort((a, b) => Number(!a.verification) - Number(!b.verification));
}

/** Returns undefined if the URL states no TLS mode. */
export function modeOf({ scheme }: UrlParts, options: Options): Mode | undefined {
  const stated = options.choice(MODES, 'sslmode', 'tls', 'ssl');
  if (stated) options.ignore('usessl', 'requiressl', 'verifyservercertificate');
  const mode = stated ?? legacyModeOf(scheme, options);
  return scheme === 'rediss' && (!mode || mode === 'prefer' || mode === 'allow') ? 'on' : mode;
}

/** What libpq and JDBC had before `sslmode`. */
function legacyModeOf(scheme: string, options: Options): Mode | undefined {
  const uses = options.flag('usessl');
  if (uses === false) {
    options.ignore('requiressl', 'verifyservercertificate');
    return 'disable';
  }
  const requires = options.flag('requiressl');
  const verifies = options.flag('verifyservercertificate');
  if (verifies) return 'verify-ca';
  // MariaDB's driver always requires TLS that it uses. MySQL's only prefers it, which is our default.
  if (uses && (scheme === 'mariadb' || scheme === 'redis'))
    return verifies === false ? 'unverified' : 'on';
  return requires ? 'require' : undefined;
}
