import type { Environment } from '../support/runtime.js';
import type { Description } from './description.js';
import { Collector, ValidationError, refuse } from './mistake.js';
import { withSettings, UNKNOWN } from './partial-values.js';
import { hint, missingSpace, unknownKey } from './suggestions.js';
import { expected, isScalar, kindOf, quoted } from './wording.js';

export interface Context {
  /** With none, `${NAME}` is ordinary text. */
  readonly env: Environment | undefined;
  /** The base of relative file names. */
  readonly folder: string;
  /** The upstreams that the document declares, valid or not. */
  readonly upstreams: readonly string[];
}

/** Turns a raw value into a typed one, or throws `ValidationError`. */
export interface Shape<T> {
  readonly description: Description;
  /** `siblings` are keys of the same section that another shape reads. */
  read(value: unknown, context: Context, siblings?: readonly string[]): T;
}

export type Infer<S> = S extends Shape<infer T> ? T : never;

export interface Field<T> extends Shape<T> {
  readonly required?: true;
}

export type Fields = Readonly<Record<string, Field<unknown>>>;
export type Values<F extends Fields> = { readonly [K in keyof F]: Infer<F[K]> };

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A setting with a default, which is written as a user would write it. */
export function setting<T>(shape: Shape<T>, fallback: unknown, doc: string): Field<T> {
  return {
    description: { ...shape.description, description: doc, default: fallback },
    read: (value, context) => shape.read(value ?? fallback, context),
  };
}

export function optional<T>(shape: Shape<T>, doc: string): Field<T | undefined> {
  return {
    description: { ...shape.description, description: doc },
    read: (value, context) =>
      value === undefined || value === null ? undefined : shape.read(value, context),
  };
}

/**
 * An optional setting that protects something. If its key is there with no value, its lines have
 * most likely lost their indentation, so that is refused and not read as off.
 */
export function securitySetting<T>(shape: Shape<T>, doc: string): Field<T | undefined> {
  const field = optional(shape, doc);
  return {
    ...field,
    read: (value, context) =>
      value === null
        ? refuse('is empty; indent its settings, or leave it out')
        : field.read(value, context),
  };
}

export function required<T>(shape: Shape<T>, doc: string): Field<T> {
  const { title } = shape.description;
  const problem = title ? `is required; expected ${title}` : 'is required';
  return {
    required: true,
    description: { ...shape.description, description: doc },
    read: (value, context) => shape.read(value ?? refuse(problem), context),
  };
}

/** Fixed keys. An unknown one is a mistake. */
export function section<F extends Fields>(fields: F): Shape<Values<F>> {
  const names = Object.keys(fields);
  const entries = Object.entries(fields);
  const properties = Object.fromEntries(entries.map(([name, field]) => [name, field.description]));
  return {
    description: {
      type: 'object',
      properties,
      required: names.filter((name) => fields[name]?.required),
      additionalProperties: false,
    },
    read(value, context, siblings = []) {
      if (!isRecord(value)) refuse(expected('a section of settings', value));
      const mistakes = new Collector();
      const known = [...names, ...siblings];
      for (const key of Object.keys(value).filter((each) => !known.includes(each))) {
        mistakes.list.push(missingSpace(key, value[key]) ?? unknownKey(key, known, properties));
      }
      const mistyped = mistypedSettings(mistakes);
      const values = entries
        .filter(([name]) => name in value || !mistyped.has(name))
        .map(
          ([name, field]) =>
            [name, mistakes.at([name], () => field.read(value[name], context))] as const,
        );
      return mistakes.valueOrThrow(withSettings({}, [...values, ...mistyped]) as Values<F>);
    },
  };
}

/**
 * The settings that unknown keys are probably typos of, each as `UNKNOWN`, so that their absence or
 * their default causes no second mistake.
 */
function mistypedSettings({ list }: Collector): Map<string, unknown> {
  const names = list.flatMap(({ path, meant }) => (path.length === 1 && meant) || []);
  return new Map(names.map((name) => [name, UNKNOWN]));
}

/** One of several sections, told apart by `type`. The first is the default. */
export function variants<V extends Record<string, Shape<unknown>>>(
  shapes: V,
): Shape<Infer<V[keyof V]>> {
  const types = Object.keys(shapes);
  return {
    description: { anyOf: Object.values(shapes).map(({ description }) => description) },
    read(value, context, siblings) {
      const type = (isRecord(value) ? value.type : undefined) ?? types[0];
      const shape = typeof type === 'string' && types.includes(type) ? shapes[type] : undefined;
      if (!shape) {
        const problem = `unknown type ${quoted(type) ?? `(${kindOf(type)})`}`;
        refuse(`${problem}; ${hint(isScalar(type) ? String(type) : '', types)}`, 'type');
      }
      return shape.read(value, context, siblings) as Infer<V[keyof V]>;
    },
  };
}

/**
 * A section whose keys are split: `fields` reads its own, and `rest` reads the others into
 * `subject`.
 */
export function withSubject<F extends Fields, T>(
  fields: F,
  rest: Shape<T>,
): Shape<Values<F> & { readonly subject: T }> {
  const own = section(fields);
  return {
    description: { type: 'object', properties: own.description.properties, ...rest.description },
    read(value, context) {
      if (!isRecord(value)) refuse(expected('a section of settings', value));
      const mistakes = new Collector();
      const values = mistakes.at([], () => own.read(value, context, Object.keys(value)));
      const subject = mistakes.at([], () => rest.read(value, context, Object.keys(fields)));
      const whole = withSettings(values, [['subject', subject], ...mistypedSettings(mistakes)]);
      return mistakes.valueOrThrow(whole as Values<F> & { subject: T });
    },
  };
}

export function list<T>(item: Shape<T>): Shape<readonly T[]> {
  return {
    description: { type: 'array', items: item.description },
    read(value, context) {
      if (!Array.isArray(value)) refuse(expected('a list', value, item.description.writeOnly));
      const mistakes = new Collector();
      const items = value.map((each, index) =>
        mistakes.at([index], () => item.read(each, context)),
      );
      return mistakes.valueOrThrow(items);
    },
  };
}

/** A list that may be written as its only item. */
export function oneOrMore<T>(item: Shape<T>, mayBeEmpty = false): Shape<readonly T[]> {
  const items = list(item);
  const only = refine(item, (value) => [value]);
  return {
    description: { anyOf: [item.description, items.description] },
    read(value, context) {
      if (!Array.isArray(value)) return only.read(value, context);
      return value.length > 0 || mayBeEmpty
        ? items.read(value, context)
        : refuse('must not be empty');
    },
  };
}

/** Keys that the user chooses. */
export function map<T>(key: Shape<string>, item: Shape<T>): Shape<ReadonlyMap<string, T>> {
  return {
    description: { type: 'object', additionalProperties: item.description },
    read(value, context) {
      if (!isRecord(value)) refuse(`expected names with their values, found ${kindOf(value)}`);
      const mistakes = new Collector();
      const entries = Object.entries(value).map(([name, each]): [string, T] => {
        const joined = missingSpace(name, each);
        if (joined) {
          mistakes.list.push(joined);
          return [name, UNKNOWN as T];
        }
        const read = mistakes.at([name], () => key.read(name, context));
        return [
          read === UNKNOWN ? name : read,
          mistakes.at([name], () => item.read(each, context)),
        ];
      });
      return mistakes.valueOrThrow(new Map(entries));
    },
  };
}

/** A value with a short spelling and a long one, which is a section. */
export function shortOrLong<S, L>(short: Shape<S>, long: Shape<L>): Shape<S | L> {
  return {
    description: { anyOf: [short.description, long.description] },
    read: (value, context) => (isRecord(value) ? long : short).read(value, context),
  };
}

/**
 * A section that may be written as a single value. `keyOf` names the setting that the value is for.
 */
export function shorthand<S, T>(
  short: Shape<S>,
  keyOf: (parsed: S) => string,
  long: Shape<T>,
): Shape<T> {
  const spelledOut: Shape<T> = {
    description: short.description,
    read: (value, context) => long.read({ [keyOf(short.read(value, context))]: value }, context),
  };
  return shortOrLong(spelledOut, long);
}

/** Checks or converts what a shape has read, if that has no mistake. A message may quote `written`. */
export function refine<T, U>(
  shape: Shape<T>,
  step: (value: T, context: Context, written: unknown) => U,
): Shape<U> {
  return {
    description: shape.description,
    read(written, context, siblings) {
      const mistakes = new Collector();
      const value = mistakes.at([], () => shape.read(written, context, siblings));
      // Drops the partial value, which is a T where the caller expects a U.
      if (mistakes.list.length > 0) throw new ValidationError(mistakes.list);
      return step(value, context, written);
    },
  };
}
