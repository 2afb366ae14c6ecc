// What relates the settings of a section. Unlike `refine`, these work on the remains of a section
// that has mistakes, so that one run tells all that can be told.
import type { Description } from './description.js';
import { Collector, type Mistake, type Path } from './mistake.js';
import { amended, UNKNOWN, whereKnown } from './partial-values.js';
import type { Context, Shape } from './shape.js';
import { quoted } from './wording.js';

/** Adds what it finds to `mistakes`, or refuses. It ends at the first faulty setting that it reads. */
export type Rule<T> = (value: T, mistakes: Collector, context: Context) => void;

/** Each rule is checked apart from the others. */
export function ruled<T>(shape: Shape<T>, ...rules: Rule<T>[]): Shape<T> {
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
      return mistakes.settle(value);
    },
  };
}

/** The rule that `isBroken` does not hold. */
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
      // Only a sound value's refusal counts: a rule has already said what is wrong with any other.
      const refusals = mistakes.list.length === 0 ? mistakes : new Collector();
      const more = entries.map(([name, derive]) => {
        const [result] = whereKnown(() => [refusals.at([], () => derive(given, context))]) ?? [
          UNKNOWN,
        ];
        return [name, result] as const;
      });
      const value = given === UNKNOWN ? UNKNOWN : amended(given, more);
      return mistakes.settle(value as Omit<T, keyof D> & D);
    },
  };
}

function withFound(mistake: Mistake, section: unknown, description: Description): Mistake {
  const { path, problem } = mistake;
  const written = path.reduce<unknown>(
    (parent, key) => (parent as Record<string, unknown> | null | undefined)?.[key],
    section,
  );
  const found = isSecret(description, path) ? undefined : quoted(written);
  const isNews = found !== undefined && !problem.includes(String(written));
  return isNews ? { ...mistake, problem: `${problem} (found ${found})` } : mistake;
}

function isSecret(description: Description | false | undefined, path: Path): boolean {
  if (!description) return false;
  const { anyOf = [], items, properties, additionalProperties, writeOnly = false } = description;
  if (anyOf.some((each) => isSecret(each, path))) return true;
  const [key, ...rest] = path;
  if (key === undefined) return writeOnly;
  return isSecret(items ?? properties?.[key] ?? additionalProperties, rest);
}
