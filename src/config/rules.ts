// Rules between the settings of a section. Unlike `refine`, these also run on the partial value of
// a section that has mistakes, so that one run reports as many as it can.
import type { Description } from './description.js';
import { Collector, type Mistake, type Path } from './mistake.js';
import { withSettings, UNKNOWN, whereKnown } from './partial-values.js';
import type { Context, Shape } from './shape.js';
import { quoted } from './wording.js';

/**
 * Adds what it finds to `mistakes`, or calls `refuse`. It stops at the first invalid setting that
 * it reads.
 */
export type Rule<T> = (value: T, mistakes: Collector, context: Context) => void;

/** Adds rules to a shape. Each runs independently of the others. */
export function withRules<T>(shape: Shape<T>, ...rules: Rule<T>[]): Shape<T> {
  return {
    description: shape.description,
    read(written, context, siblings) {
      const mistakes = new Collector();
      const value = mistakes.at([], () => shape.read(written, context, siblings));
      const broken = new Collector();
      for (const rule of rules) whereKnown(() => broken.at([], () => rule(value, broken, context)));
      for (const each of broken.list) {
        mistakes.list.push(withFound(each, written, shape.description));
      }
      return mistakes.valueOrThrow(value);
    },
  };
}

/** A rule that reports `problem` at `path` if `isBroken` holds. */
export function never<T>(
  isBroken: (value: T, context: Context) => unknown,
  problem: string,
  ...path: Path
): Rule<T> {
  return (value, mistakes, context) => {
    if (isBroken(value, context)) mistakes.add(problem, ...path);
  };
}

/** Adds or replaces settings with ones worked out from the others. */
export function derived<T extends object, D>(
  shape: Shape<T>,
  settings: { readonly [K in keyof D]: (given: T, context: Context) => D[K] },
): Shape<Omit<T, keyof D> & Readonly<D>> {
  const entries = Object.entries<(given: T, context: Context) => unknown>(settings);
  return {
    description: shape.description,
    read(written, context, siblings) {
      const mistakes = new Collector();
      const given = mistakes.at([], () => shape.read(written, context, siblings));
      // A refusal counts only if the value is valid. Otherwise a rule has already reported the
      // cause.
      const refusals = mistakes.list.length === 0 ? mistakes : new Collector();
      const more = entries.map(([name, derive]) => {
        const [result] = whereKnown(() => [refusals.at([], () => derive(given, context))]) ?? [
          UNKNOWN,
        ];
        return [name, result] as const;
      });
      const value = given === UNKNOWN ? UNKNOWN : withSettings(given, more);
      return mistakes.valueOrThrow(value as Omit<T, keyof D> & D);
    },
  };
}

/** Appends the written value to a mistake's message, unless it is secret or already there. */
function withFound(mistake: Mistake, section: unknown, description: Description): Mistake {
  const { path, problem } = mistake;
  const written = path.reduce<unknown>(
    (parent, key) => (parent as Record<string, unknown> | null | undefined)?.[key],
    section,
  );
  const found = isSecret(description, path) ? undefined : quoted(written);
  const addsDetail = found !== undefined && !problem.includes(String(written));
  return addsDetail ? { ...mistake, problem: `${problem} (found ${found})` } : mistake;
}

function isSecret(description: Description | false | undefined, path: Path): boolean {
  if (!description) return false;
  const { anyOf = [], items, properties, additionalProperties, writeOnly = false } = description;
  if (anyOf.some((each) => isSecret(each, path))) return true;
  const [key, ...rest] = path;
  if (key === undefined) return writeOnly;
  return isSecret(items ?? properties?.[key] ?? additionalProperties, rest);
}
