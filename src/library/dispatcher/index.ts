import { createRequire } from 'node:module';
import type * as Undici from 'undici';
import type { DispatcherOptions } from '../options.js';
import { Routes } from './routes.js';

/**
 * An undici dispatcher that balances in this process, as the sidecar would. `http://NAME/` goes to
 * the upstream of that name, and any other origin is fetched as usual. `close()` ends it.
 */
export function createDispatcher(options: DispatcherOptions): Undici.Dispatcher {
  // Loading undici sets the global dispatcher, which no other part of this library should do.
  const undici = createRequire(import.meta.url)('undici') as typeof Undici;
  const routes = new Routes(options, undici);

  const ending =
    (end: (error?: Error) => Promise<void>) =>
    (...args: unknown[]): Promise<void> | undefined => {
      const callback = args.find((each) => typeof each === 'function') as
        ((...args: unknown[]) => void) | undefined;
      const ended = end(args.find((each) => each instanceof Error));
      if (!callback) return ended;
      ended.then(() => callback(null, null), callback);
      return undefined;
    };
  return Object.assign(new undici.Dispatcher(), {
    dispatch: routes.dispatch,
    close: ending(() => routes.close()),
    destroy: ending((error) => routes.destroy(error)),
  });
}
