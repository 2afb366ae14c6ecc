import { isIP } from 'node:net';
import { parseArgs } from 'node:util';
import { parseDuration } from '../src/config/formats.js';
import { configFileOf, loadConfig } from '../src/config/load.js';
import { ValidationError } from '../src/config/mistake.js';
import { signedLink, type SignedLinkConfig } from '../src/config/schema/filters/guards.js';
import { routesOf } from '../src/config/schema/index.js';
import { PlimsollError } from '../src/support/errors.js';
import { formOf, normalized } from '../src/traffic/filters/signed-link/forms.js';
import { Directory } from '../src/traffic/routing/directory.js';
import { RequestPath, Matchers } from '../src/traffic/routing/match.js';
import { hostNameOf, normalizedPath } from '../src/wire/http/target.js';

const FLAGS = {
  config: { type: 'string', short: 'c' },
  secret: { type: 'string' },
  form: { type: 'string' },
  expires: { type: 'string', default: '1h' },
  client: { type: 'string' },
} as const;

const LONGEST_MS = 100 * 365 * 86_400e3;

interface Signer {
  readonly settings: SignedLinkConfig;
  readonly prefix?: string | undefined;
}

export function sign(args: string[]): number {
  const { values, positionals } = parseArgs({ args, options: FLAGS, allowPositionals: true });
  const [, origin = '', written, fragment = ''] =
    /^(https?:\/\/[^/?#]+)?(\/[^#]*)(#.*)?$/is.exec(
      positionals.length === 1 ? positionals.join() : '',
    ) ?? [];
  if (written === undefined) usage('sign takes one path or URL, such as /files/report.pdf');
  const target = normalized(asABrowserSends(written));
  const secret = values.secret ?? process.env.PLIMSOLL_LINK_SECRET;
  const { settings, prefix } =
    values.config === undefined && secret !== undefined
      ? fromFlags(secret, values.form)
      : fromRoute(values.config, origin, target);

  const { client = '' } = values;
  const isBound = settings.form === 'nginx-expiring' && settings.template.includes('$remote_addr');
  if (isBound && !isIP(client)) usage("this form signs the client's address too; give --client IP");
  const form = formOf(settings, prefix);
  const link = { target, client, expires: form.expiring ? expiryOf(values.expires) : '' };
  const signed = form.write(link, form.signatureOf(link, settings.secret[0] ?? ''));
  if (form.read(signed)?.target !== target)
    usage(
      form.expiring
        ? 'the link has a signature or an expiry already'
        : 'this form takes a path with a prefix, such as /files/report.pdf',
    );
  process.stdout.write(`${origin}${signed}${fragment}\n`);
  return 0;
}

function fromFlags(secret: string, form: string | undefined): Signer {
  try {
    return {
      settings: signedLink.read({ secret, form }, { env: undefined, folder: '.', upstreams: [] }),
    };
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    return usage(error.message.replace(/^/gm, '--'));
  }
}

/** That of the first route with `signedLink` that would take the link. */
function fromRoute(config: string | undefined, origin: string, target: string): Signer {
  if (configFileOf({ config }, process.env) === undefined)
    usage('give --config FILE, or a secret in PLIMSOLL_LINK_SECRET or --secret');
  const routes = routesOf(loadConfig({ config }, process.env));
  const host = hostNameOf(origin.replace(/^.*\/\//, ''));
  const directory = new Directory(new Map());
  const matchers = new Matchers(
    routes.map(({ match }) => match),
    directory,
  );
  const path = new RequestPath(normalizedPath(target));
  const asked = {
    method: 'GET',
    naming: directory.read(host),
    path,
    headers: matchers.headersOf([]),
  };
  for (const { signedLink: settings, match } of routes) {
    const known = {
      ...match,
      host: host ? match.host : undefined,
      methods: undefined,
      headers: new Map(),
    };
    if (settings && matchers.strict({ match: known })(asked))
      return { settings, prefix: match.prefix };
  }
  return usage('no route with signedLink matches this link');
}

function asABrowserSends(target: string): string {
  return target.replace(/[^!-~]+|["<>\\`{}^]|(?<=\?.*)'/g, (text) =>
    Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}

function expiryOf(text: string): string {
  if (/^\d{9,12}$/.test(text)) return text;
  const ms = parseDuration(text, LONGEST_MS);
  if (ms === undefined)
    usage(
      `--expires takes a duration with a unit, such as 1h, or a date in seconds since 1970, not "${text}"`,
    );
  return String(Math.ceil((Date.now() + ms) / 1000));
}

function usage(problem: string): never {
  throw new PlimsollError('USAGE', problem);
}
