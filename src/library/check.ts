import type { Check } from '../checks/check.js';
import { createCheck as build } from '../checks/index.js';
import { CHECKS, SERVER_CHECKS } from '../config/schema/check.js';
import { aim } from '../config/schema/readiness.js';
import { refine, variants } from '../config/shape.js';
import { QUIET_RUNTIME } from '../support/runtime.js';
import type { CheckOptions } from './options.js';
import { readOptions } from './read.js';

const OPTIONS = refine(variants({ ...SERVER_CHECKS, dns: CHECKS.dns }), (check) =>
  aim(check, undefined),
);

/** Makes a check. Close it when done: a database check keeps its connection. */
export function createCheck(options: CheckOptions): Check {
  return build(readOptions(OPTIONS, options), QUIET_RUNTIME, () => []);
}
