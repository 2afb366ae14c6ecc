// What is allowed in a configuration, but may not do what its author thinks.
import { whereKnown } from '../partial-values.js';
import { routesOf, type Config } from '../schema/index.js';
import { checkWarnings, urlWarnings } from './checks.js';
import { routeWarnings } from './routes.js';
import { timeoutWarnings } from './timeouts.js';
import type { Warn } from './warn.js';

/** If variables or files are missing, the warnings that depend on them are left out. */
export function warningsOf(config: Config): string[] {
  return gather(config, routeWarnings, checkWarnings, urlWarnings, timeoutWarnings, memoryWarnings);
}

/** Only the warnings that matter to a single round of checks. */
export function urlWarningsOf(config: Config): string[] {
  return gather(config, urlWarnings);
}

function memoryWarnings(config: Config, warn: Warn): void {
  warn(
    () =>
      routesOf(config).some(({ cache }) => cache) &&
      config.cache.size > (config.limits.memory ?? Infinity) / 2 &&
      'cache.size is over half of limits.memory, where the cache is given up, so it can never fill',
  );
}

function gather(config: Config, ...all: ((config: Config, warn: Warn) => void)[]): string[] {
  const found: string[] = [];
  const warn: Warn = (find) => {
    const warning = whereKnown(find);
    if (warning) found.push(warning);
  };
  for (const rules of all) rules(config, warn);
  return found;
}
