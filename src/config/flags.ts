import { parseArgs, type ParseArgsConfig } from 'node:util';
import { PlimsollError } from '../support/errors.js';
import { productOf } from './database-url/split.js';
import { OVERRIDES } from './layers.js';
import type { Path } from './mistake.js';

/** The flags of every command that reads a configuration. */
const CONFIG_FLAGS = {
  ...Object.fromEntries(OVERRIDES.map(({ flag }) => [flag, { type: 'string' } as const])),
  config: { type: 'string', short: 'c' },
  service: { type: 'string', multiple: true },
  upstream: { type: 'string', multiple: true },
  listen: { type: 'string' },
  target: { type: 'string' },
  check: { type: 'string', multiple: true },
} as const satisfies ParseArgsConfig['options'];

export interface ConfigFlags {
  readonly [override: string]: unknown;
  readonly config?: string;
  readonly service?: readonly string[];
  readonly upstream?: readonly string[];
  readonly listen?: string;
  readonly target?: string;
  readonly check?: readonly string[];
  /** Checks given as arguments. */
  readonly urls?: readonly string[];
}

/** `more` names this command's own flags that take a value. */
export function parseConfigFlags(
  args: string[],
  { takesUrls = false, more = [] as string[] } = {},
): ConfigFlags {
  const { values, positionals, tokens } = parseArgs({
    args,
    options: {
      ...Object.fromEntries(more.map((name) => [name, { type: 'string' } as const])),
      ...CONFIG_FLAGS,
    },
    tokens: true,
    allowPositionals: true,
  });
  const [stray] = takesUrls ? [] : positionals;
  if (stray !== undefined)
    throw new PlimsollError(
      'USAGE',
      `unexpected argument "${stray}"; a file is given as --config FILE`,
    );
  const flags: ConfigFlags = { ...values, urls: positionals };
  const given = tokens.flatMap((token) => (token.kind === 'option' ? [token.name] : []));
  const repeated = given.find((name, i) => given.indexOf(name) < i && !Array.isArray(flags[name]));
  if (repeated) throw new PlimsollError('USAGE', `--${repeated} may be given only once`);
  return flags;
}

/** Like `parseConfigFlags`, for a command that also has boolean flags of its own. */
export function parseCommandFlags<S extends string>(
  args: string[],
  own: readonly S[],
): { flags: ConfigFlags; switches: ReadonlySet<S> } {
  const switches = new Set(own.filter((name) => args.includes(`--${name}`)));
  const rest = args.filter((arg) => !own.some((name) => arg === `--${name}`));
  return { flags: parseConfigFlags(rest), switches };
}

/** A value that a flag puts into the document. */
export interface Edit {
  readonly flag: string;
  readonly path: Path;
  readonly value: unknown;
}

/**
 * The edits of the flags that stand for a whole structure: an upstream, a listener or the checks.
 */
export function editsOf({
  service = [],
  upstream = [],
  listen,
  check = [],
  urls = [],
}: ConfigFlags): Edit[] {
  const edits: Edit[] = [];
  const names = new Set<string>();
  const addUpstream = (flag: string, name: string, source: Record<string, unknown>): void => {
    if (names.has(name)) {
      throw new PlimsollError('USAGE', `two flags name the upstream "${name}"; use --config`);
    }
    names.add(name);
    // The file's other settings for this upstream stay; only its source is replaced.
    for (const key of ['service', 'servers', 'dns']) {
      edits.push({ flag, path: ['upstreams', name, key], value: source[key] });
    }
  };

  for (const value of service) {
    addUpstream('--service', value.replace(/[.:].*/s, ''), { service: value });
  }
  for (const value of upstream) {
    const [, name, servers] = /^([^=]+)=(.+)$/s.exec(value) ?? [];
    if (name === undefined || servers === undefined) {
      throw new PlimsollError('USAGE', `--upstream takes NAME=ADDR,ADDR, not "${value}"`);
    }
    addUpstream('--upstream', name, { servers: servers.split(',').map((each) => each.trim()) });
  }
  if (listen !== undefined) {
    edits.push({ flag: '--listen', path: ['listeners', 0, 'listen'], value: listen });
  }
  const checks = [...check, ...urls].map(checkOfUrl);
  if (checks.length > 0) {
    edits.push({
      flag: urls.length > 0 ? 'the arguments' : '--check',
      path: ['readiness', 'checks'],
      value: checks,
    });
  }
  return edits;
}

/** The check that a URL on the command line stands for. Anything else is left for the schema. */
function checkOfUrl(url: string): unknown {
  const type = productOf(url);
  if (type) return { type, url };
  const [, scheme = '', address, service] = /^(\w+):\/\/([^/]*)\/?(.*)$/s.exec(url) ?? [];
  switch (scheme) {
    case 'tcp':
    case 'tls':
      return { type: scheme, address };
    case 'grpc':
    case 'grpcs':
      return { type: 'grpc', address, tls: scheme === 'grpcs', ...(service && { service }) };
    default:
      return url;
  }
}
