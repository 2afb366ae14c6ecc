import { loadConfig } from '../../src/config/load.js';
import { tempFile } from '../support/files.js';

export const load = (content, flags = {}, env = {}) =>
  loadConfig({ config: tempFile('plimsoll.yaml', content), ...flags }, env);

/** The message for a file that must be refused, with no folder before its name. */
export function mistakes(...args) {
  try {
    load(...args);
  } catch (error) {
    if (error.code !== 'CONFIG') throw error;
    return error.message.replace(/^\S*\/(?=plimsoll\.yaml)/gm, '');
  }
  throw new Error('the configuration was accepted');
}

/** The path of a value, and of all that is in it. */
export const pathsIn = (value, path = []) => [
  path,
  ...Object.entries(typeof value === 'object' ? (value ?? {}) : {}).flatMap(([key, each]) =>
    pathsIn(each, [...path, Array.isArray(value) ? Number(key) : key]),
  ),
];
