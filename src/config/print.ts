// A configuration as it is in force: with its defaults and variables filled in, and its secrets hidden.
import { stringify } from 'yaml';
import type { Environment } from '../support/runtime.js';
import type { Description } from './description.js';
import { whereKnown } from './partial-values.js';
import { schema, type Config } from './schema/index.js';
import { isRecord } from './shape.js';
import { interpolate, variablesIn } from './variables.js';

const HIDDEN = '<hidden>';
/** The titles of settings whose variables may well hold a secret, and so are not expanded. */
const FREE_TEXT = /^(text|one line|a regular expression)/;
/**
 * A value that is plainly a path is shown. A file setting is secret only because a key might be
 * pasted in place of the file's name.
 */
const FILE_NAME = /^[\w./-]*(\/[\w.-]+|\.\w+)$/;

/** `written` is the file with the flags and variables laid over it, and `config` what was read from that. */
export function printConfig(written: unknown, config: Config, env: Environment): string {
  const settings = effectiveValue(schema.description, withDerived(written, config), env);
  return stringify(settings, { lineWidth: 0, aliasDuplicateObjects: false });
}

/** With the defaults that depend on other settings. */
function withDerived(written: unknown, config: Config): unknown {
  const given = isRecord(written) ? written : {};
  const upstreams = Object.entries(isRecord(given.upstreams) ? given.upstreams : {});
  const withLoad = ([name, it]: [string, unknown]): [string, unknown] => {
    const polls = whereKnown(() => config.upstreams.get(name)?.load !== false);
    return [
      name,
      isRecord(it) ? { ...it, load: polls === false ? false : (it.load ?? polls) } : it,
    ];
  };
  return {
    ...given,
    listeners: given.listeners ?? (upstreams.length > 0 ? [{}] : []),
    upstreams: Object.fromEntries(upstreams.map(withLoad)),
  };
}

function effectiveValue(description: Description, given: unknown, env: Environment): unknown {
  const value = given ?? description.default;
  if (value === undefined || value === null) return undefined;
  if (Array.isArray(value)) {
    const item = formsOf(description).find(({ items }) => items)?.items ?? description;
    return value.map((each) => effectiveValue(item, each, env));
  }
  const isOn = /^true$/i.test(typeof value === 'object' ? '' : textOf(value));
  const forms = formsOf(description).filter(({ type }) => type === 'object');
  if (
    !isRecord(value) &&
    !(isOn && forms.length > 0 && description.anyOf?.[0]?.title === 'true or false')
  )
    return printedScalar(
      formsOf(description).find(({ title }) => title) ?? description,
      value,
      env,
    );

  const section = isRecord(value) ? value : {};
  const [{ properties, additionalProperties, anyOf = [] } = {}] = forms;
  const variant =
    anyOf.find((each) => each.properties?.type?.enum?.[0] === section.type) ?? anyOf[0];
  const entries = additionalProperties
    ? Object.keys(section).map((key) => [key, additionalProperties] as const)
    : Object.entries({ ...properties, ...variant?.properties });
  return Object.fromEntries(
    entries.map(([key, each]) => [key, effectiveValue(each, section[key], env)]),
  );
}

/** Each spelling of a setting, the outermost first. */
function formsOf(description: Description): Description[] {
  return [description, ...(description.anyOf ?? []).flatMap(formsOf)];
}

function printedScalar(
  { title = '', writeOnly }: Description,
  value: unknown,
  env: Environment,
): unknown {
  const written = textOf(value);
  const canFill = variablesIn(written).every(({ name, optional }) => optional || name in env);
  if (writeOnly) {
    const isHarmless = /^\$[a-z_]+$/.test(written) && title.startsWith('one line');
    const isPlain = title === 'a file name' && FILE_NAME.test(written);
    return isHarmless || isPlain || written === '' || /^\$\{\w+\}$/.test(written)
      ? written
      : HIDDEN;
  }
  if (FREE_TEXT.test(title)) return written;
  const whole = canFill ? interpolate(written, env) : written;
  // A path or a URL may have a secret in any part, so its variables stay as they are.
  const text = whole.includes('/') ? written : whole;
  if (/^(true|false)$/i.test(text)) return text.toLowerCase() === 'true';
  if (/^(0|[1-9]\d{0,9})$/.test(text)) return Number(text);
  return text.replace(/(?<=:\/\/).*@/s, `${HIDDEN}@`).replace(/\?.+/s, `?${HIDDEN}`);
}

function textOf(value: unknown): string {
  return typeof value === 'string' ? value : JSON.stringify(value);
}
