import { ValidationError } from '../config/mistake.js';
import type { Shape } from '../config/shape.js';

/** Holds a caller's options to the same schema as the file. A mistake is a TypeError that names the key. */
export function readOptions<T>(shape: Shape<T>, options: unknown): T {
  try {
    return shape.read(options, { env: undefined, folder: '.', upstreams: [] });
  } catch (error) {
    throw error instanceof ValidationError
      ? new TypeError(error.message.replace(/^: /gm, ''))
      : error;
  }
}
