import { delay, duration, httpUrl, name, path } from '../formats.js';
import { refuse } from '../mistake.js';
import {
  list,
  optional,
  refine,
  required,
  section,
  setting,
  shorthand,
  type Infer,
} from '../shape.js';

const check = shorthand(
  path,
  'path',
  section({
    name: optional(name, 'Shown on its line and in metrics.'),
    path: required(path, 'Requested with GET; must return exactly 200.'),
  }),
);

export const readiness = refine(
  section({
    target: optional(httpUrl, 'The base of bare paths: the app.'),
    timeout: setting(duration, '800ms', "A whole round; keep it inside the kubelet's time-out."),
    cache: setting(delay, '500ms', 'How long the result of a round is reused.'),
    checks: setting(list(check), [], 'All run in parallel, and all must pass.'),
  }),
  ({ target, checks, ...timing }) => ({
    ...timing,
    checks: checks.map((each) => ({
      ...each,
      target: target ?? refuse('is required as the base of the paths in checks', 'target'),
    })),
  }),
);

export type ReadinessConfig = Infer<typeof readiness>;
