import { setFlagsFromString } from 'node:v8';

/**
 * Keeps V8 from optimising undici's WebAssembly parser. That takes about 30 MB and a tenth of a
 * second, to save a fortieth of a request's time.
 */
export function tuneEngine(): void {
  setFlagsFromString('--no-wasm-tier-up');
  setFlagsFromString('--no-wasm-dynamic-tiering');
}
