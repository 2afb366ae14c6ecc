// The TLS settings that a connection URL stands for.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { file, hostName } from '../formats.js';
import { refuse } from '../mistake.js';
import { checkFiles, DEFAULT_CLIENT_TLS, type ClientTlsConfig } from '../schema/tls.js';
import type { Context } from '../shape.js';
import type { Option, Options } from './options.js';
import type { UrlParts } from './split.js';
import {
  modeOf,
  verifyOptionsOf,
  type Mode,
  type Verification,
  type VerifyOption,
} from './tls-mode.js';

export interface DatabaseTls extends ClientTlsConfig {
  /** False: any certificate of the authority will do, whatever its name. */
  readonly verifyName?: boolean;
  /**
   * Set if a login may go without TLS: as a fallback when TLS is not available, or as the first
   * try.
   */
  readonly clear?: 'fallback' | 'first' | undefined;
}

/** What psql and the mysql command do when nothing is said. */
export const PREFER_TLS: DatabaseTls = { ...DEFAULT_CLIENT_TLS, verify: false, clear: 'fallback' };

type Files = Readonly<Record<'ca' | 'cert' | 'key', Option | undefined>>;

/** Returns undefined if the URL leaves TLS to the default, and false if it turns TLS off. */
export function tlsOf(
  url: UrlParts,
  options: Options,
  context: Context,
): DatabaseTls | false | undefined {
  const stated = modeOf(url, options);
  const verifyOptions = verifyOptionsOf(options);
  const [asked] = verifyOptions;
  const files = filesOf(options);
  const serverName = options.text('sni');
  const named = [files.ca, files.cert, files.key, serverName].filter((option) => !!option);
  if (stated === 'disable') options.markUnused(...verifyOptions, ...named);
  if (stated === 'disable' || !(stated ?? asked ?? named[0])) return stated && false;

  const requested = files.ca?.value === 'system' ? 'name' : asked?.verification;
  const mode = stated ?? impliedMode(url, asked, named[0]);
  // To verify is pointless if a failure leads to a login in the clear.
  const isOptional = (mode === 'prefer' || mode === 'allow') && (requested ?? 'none') === 'none';
  if (isOptional && url.product === 'redis')
    refuse('has an sslmode that Redis cannot negotiate; use redis:// or rediss://');

  const read = (option: Option | undefined): string | undefined => {
    if (!option || option.value === 'system') return undefined;
    // When TLS is optional, libpq ignores a missing file. It may exist only in the app's container.
    if (!isOptional || existsSync(resolve(context.folder, option.value)))
      return file.read(option.value, context);
    options.markUnused(option);
    return undefined;
  };
  const pems = { ca: read(files.ca), cert: read(files.cert), key: read(files.key) };
  checkFiles(pems);

  const verification = verificationFor(mode, requested, pems.ca !== undefined);
  options.markUnused(
    ...verifyOptions.filter((each) => (each.verification ?? verification) !== verification),
  );
  if (verification === 'none' && pems.ca) options.markUnused(files.ca);
  return {
    ...pems,
    serverName: serverName && hostName.read(serverName.value, context),
    verify: verification !== 'none',
    verifyName: verification === 'name',
    clear: isOptional ? (mode === 'prefer' ? 'fallback' : 'first') : undefined,
  };
}

function filesOf(options: Options): Files {
  const ca = options.text('sslrootcert', 'sslca', 'sslcacerts', 'serversslcert', 'cacert', 'tlsca');
  const cert = options.text('sslcert', 'sslcertfile', 'cert', 'tlscert');
  const key = options.text('sslkey', 'sslkeyfile', 'key', 'tlskey');
  // Prisma's `sslcert` has no key beside it, and is the server's authority.
  return cert && !key && !ca ? { ca: cert, cert: undefined, key } : { ca, cert, key };
}

/** For a URL that states no mode, but has other options of TLS. */
function impliedMode(
  { product }: UrlParts,
  asked: VerifyOption | undefined,
  named: Option | undefined,
): Mode {
  if (product === 'redis')
    refuse(`has ${(named ?? asked)?.name ?? ''}, but no TLS; start it with rediss://`);
  // With a file or `sslaccept`, MySQL's clients insist on TLS.
  return product === 'mysql' && (named || asked?.name === 'sslaccept') ? 'require' : 'prefer';
}

function verificationFor(
  mode: Mode,
  requested: Verification | undefined,
  hasCa: boolean,
): Verification {
  switch (mode) {
    case 'verify-full':
      return 'name';
    case 'verify-ca':
      // Public CAs sign for anyone, so without a private CA only the host name identifies the
      // server.
      return hasCa && requested !== 'name' ? 'authority' : 'name';
    case 'on':
      return requested ?? 'name';
    case 'unverified':
      return requested ?? 'none';
    default:
      return requested ?? (hasCa ? 'authority' : 'none');
  }
}
