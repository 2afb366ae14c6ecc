// The TLS settings that a connection URL stands for.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { file, hostName } from '../formats.js';
import { refuse } from '../mistake.js';
import { checkFiles, VERIFIED, type ClientTlsConfig } from '../schema/tls.js';
import type { Context } from '../shape.js';
import type { Option, Options } from './options.js';
import type { UrlParts } from './split.js';
import { modeOf, wishesOf, type Mode, type Scrutiny, type Wish } from './tls-mode.js';

export interface DatabaseTls extends ClientTlsConfig {
  /** False: any certificate of the authority will do, whatever its name. */
  readonly verifyName?: boolean;
  /** Set if a login may be in the clear: where TLS cannot be had, or as the first try. */
  readonly clear?: 'fallback' | 'first' | undefined;
}

/** What psql and the mysql command do when nothing is said. */
export const PREFERRED: DatabaseTls = { ...VERIFIED, verify: false, clear: 'fallback' };

type Files = Readonly<Record<'ca' | 'cert' | 'key', Option | undefined>>;

/** Nothing if the URL leaves TLS to the default. */
export function tlsOf(
  url: UrlParts,
  options: Options,
  context: Context,
): DatabaseTls | false | undefined {
  const stated = modeOf(url, options);
  const wishes = wishesOf(options);
  const [asked] = wishes;
  const files = filesOf(options);
  const serverName = options.text('sni');
  const named = [files.ca, files.cert, files.key, serverName].filter((option) => !!option);
  if (stated === 'disable') options.passOver(...wishes, ...named);
  if (stated === 'disable' || !(stated ?? asked ?? named[0])) return stated && false;

  const wish = files.ca?.value === 'system' ? 'name' : asked?.scrutiny;
  const mode = stated ?? impliedMode(url, asked, named[0]);
  // To verify is pointless if a failure leads to a login in the clear.
  const isOptional = (mode === 'prefer' || mode === 'allow') && (wish ?? 'none') === 'none';
  if (isOptional && url.product === 'redis')
    refuse('has an sslmode that Redis cannot negotiate; use redis:// or rediss://');

  const read = (option: Option | undefined): string | undefined => {
    if (!option || option.value === 'system') return undefined;
    // libpq then does without a file that is not there, as when only the app's container has it.
    if (!isOptional || existsSync(resolve(context.folder, option.value)))
      return file.read(option.value, context);
    options.passOver(option);
    return undefined;
  };
  const pems = { ca: read(files.ca), cert: read(files.cert), key: read(files.key) };
  checkFiles(pems);

  const scrutiny = scrutinyIn(mode, wish, pems.ca !== undefined);
  options.passOver(...wishes.filter((each) => (each.scrutiny ?? scrutiny) !== scrutiny));
  if (scrutiny === 'none' && pems.ca) options.passOver(files.ca);
  return {
    ...pems,
    serverName: serverName && hostName.read(serverName.value, context),
    verify: scrutiny !== 'none',
    verifyName: scrutiny === 'name',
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
  asked: Wish | undefined,
  named: Option | undefined,
): Mode {
  if (product === 'redis')
    refuse(`has ${(named ?? asked)?.name ?? ''}, but no TLS; start it with rediss://`);
  // With a file or `sslaccept`, MySQL's clients insist on TLS.
  return product === 'mysql' && (named || asked?.name === 'sslaccept') ? 'require' : 'prefer';
}

function scrutinyIn(mode: Mode, wish: Scrutiny | undefined, hasCa: boolean): Scrutiny {
  switch (mode) {
    case 'verify-full':
      return 'name';
    case 'verify-ca':
      // Public authorities sign for anyone, so with them only the name tells the server.
      return hasCa && wish !== 'name' ? 'authority' : 'name';
    case 'on':
      return wish ?? 'name';
    case 'unverified':
      return wish ?? 'none';
    default:
      return wish ?? (hasCa ? 'authority' : 'none');
  }
}
