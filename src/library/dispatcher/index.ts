import { createRequire } from 'node:module';
import type * as Undici from 'undici';
import type { DispatcherOptions } from '../options.js';
import { Routes } from './routes.js';

/**
 * Each dispatcher's fallback for other origins. One that replaces an earlier one as the global
 * dispatcher inherits this, so it does not depend on the earlier one staying open.
 */
const othersOf = new WeakMap<Undici.Dispatcher, Undici.Dispatcher>();

/**
 * An undici dispatcher that balances in this process, as the sidecar would. `http://NAME/` goes to
 * the upstream of that name, and any other origin goes to the dispatcher that is the global one now. `close()` ends it.
 */
export function createDispatcher(options: DispatcherOptions): Undici.Dispatcher {
  // Loading undici sets the global dispatcher, which no other part of this library should do.
  const undici = createRequire(import.meta.url)('undici') as typeof Undici;
  const global = undici.getGlobalDispatcher();
  const others = othersOf.get(global) ?? global;
  const routes = new Routes(options, undici, others);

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
  const dispatcher = Object.assign(new undici.Dispatcher(), {
    dispatch: routes.dispatch,
    close: ending(() => routes.close()),
    destroy: ending((error) => routes.destroy(error)),
  });
  othersOf.set(dispatcher, others);
  return Object.defineProperties(dispatcher, {
    closed: { get: () => routes.closed },
    destroyed: { get: () => routes.destroyed },
  });
}
