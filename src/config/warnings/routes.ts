import { fingerprintOf } from '../../support/renewable.js';
import { hostNameOf, hostTest, isUnder, normalizedPath, stemOf } from '../../wire/http/target.js';
import { whereKnown } from '../partial-values.js';
import type { HeadersConfig } from '../schema/filters/headers.js';
import type { Config } from '../schema/index.js';
import type { FilteredRoute } from '../schema/route.js';
import { forEachKnown, type Warn } from './warn.js';

type Match = FilteredRoute['match'];

/**
 * A route is compared with at most this many earlier ones, or a very long list would take minutes.
 */
const MAX_COMPARED = 200;

export function routeWarnings(config: Config, warn: Warn): void {
  for (const section of ['listeners', 'inbound'] as const)
    forEachKnown<number, { readonly routes: readonly FilteredRoute[] }>(
      () => config[section],
      (port, index) => {
        const earlier: ((later: Match) => boolean)[] = [];
        forEachKnown(
          () => port.routes,
          (route, position) => {
            const path = `${section}[${index}].routes[${position}]`;
            warn(() => {
              const first = earlier.findIndex((covers) => covers(route.match));
              return (
                first >= 0 &&
                !route.internal &&
                `${path} can never match, since routes[${first}] takes all its requests; the first match wins, so put it before that one`
              );
            });
            if (position < MAX_COMPARED)
              earlier.push(whereKnown(() => shadowTest(route.match)) ?? (() => false));
            variableWarnings(route, path, warn);
          },
        );
      },
    );
}

/**
 * Returns a test of whether `wide` matches every request that a later route does. In doubt, it says
 * no.
 */
function shadowTest(wide: Match): (later: Match) => boolean {
  const { methods, model, headers, regex } = wide;
  const hosts = wide.host?.map((host) => ({ name: hostNameOf(host), test: hostTest(host) }));
  const [exact, stem] = [
    wide.exact && normalizedPath(wide.exact),
    stemOf(normalizedPath(wide.prefix ?? '/')),
  ];
  const takesHost = (host: string): boolean =>
    hosts?.some(({ name, test }) => name === host || samplesOf(host).every(test)) ?? true;
  const takesPath = (later: Match): boolean => {
    const path = normalizedPath(later.exact ?? later.prefix ?? '/');
    if (exact) return later.exact !== undefined && path === exact;
    if (!regex) return stem === '' || isUnder(path, stem);
    const takesAll = /^regex \^?\/?(\.\*\$?)?$/.test(regex.written);
    return (
      takesAll || regex.written === later.regex?.written || (!!later.exact && regex.test(path))
    );
  };
  return (later) =>
    takesPath(later) &&
    (later.host ?? ['*']).map(hostNameOf).every(takesHost) &&
    (!methods || (later.methods?.every((method) => methods.includes(method)) ?? false)) &&
    (!model || (later.model?.every((name) => model.includes(name)) ?? false)) &&
    [...headers].every(
      ([name, test]) => fingerprintOf(test) === fingerprintOf(later.headers.get(name)),
    );
}

/** `.shop.example` stands for that host and for all under it. */
function samplesOf(host: string): string[] {
  return host.startsWith('.') ? [host.slice(1), `*${host}`] : [host];
}

function variableWarnings(route: FilteredRoute, path: string, warn: Warn): void {
  const look = (setting: string, read: () => HeadersConfig | undefined): void =>
    forEachKnown(
      () => read() ?? new Map<string, never>(),
      (template, name) =>
        warn(
          () =>
            template.some((part) => typeof part === 'object' && part.kind === 'lookalike') &&
            `${path}.${setting}.${name} looks as if it had a variable, but that is none of Plimsoll's and is sent as text; see docs/reference/routes.md`,
        ),
    );
  for (const filter of ['requestHeaders', 'responseHeaders'] as const)
    for (const key of ['set', 'add', 'default'] as const)
      look(`${filter}.${key}`, () => route[filter]?.[key]);
  look('respond.headers', () => route.respond?.headers);
}
