// How a message describes the value that was found, without showing a secret.
import { escapeInvisible } from './mistake.js';

/** A URL's login or query, or a secret's key that was read as part of the value. */
const MAY_BE_SECRET = /[@?]|(password|secret|token|authorization)\s*[:= ]/i;

export function isScalar(value: unknown): value is string | number | boolean {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}

export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return 'nothing';
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' ? 'a section' : 'a single value';
}

/**
 * Quotes a scalar as it was written, so never a variable's value. Undefined if it may be a secret.
 */
export function quoted(written: unknown): string | undefined {
  if (!isScalar(written) || MAY_BE_SECRET.test(String(written))) return undefined;
  return escapeInvisible(JSON.stringify(String(written).replace(/(?<=^.{80}).+/s, '…')));
}

export function expected(what: string, written: unknown, isSecret = false): string {
  if (!isScalar(written)) return `expected ${what}, found ${kindOf(written)}`;
  const found = isSecret ? undefined : quoted(written);
  return `expected ${what}, found ${found ?? 'a value that is not shown, as it may be a secret'}`;
}
