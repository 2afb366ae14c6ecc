/** A string that is equal for equal settings. */
export function fingerprintOf(settings: unknown): string {
  return JSON.stringify([settings], (_key, value: unknown) =>
    value instanceof Map ? [...(value as Map<unknown, unknown>)] : value,
  );
}

/** A part that is built from settings, and built again only when those change. */
export class Renewable<T> {
  current: T | undefined;
  #fingerprint: string | undefined;

  constructor(private readonly dispose: (part: T) => unknown = () => undefined) {}

  /** `settings` must include everything that `build` depends on. */
  renew<Built extends T | undefined>(settings: unknown, build: () => Built): Built {
    const fingerprint = fingerprintOf(settings);
    if (fingerprint !== this.#fingerprint) {
      const old = this.current;
      this.current = build();
      this.#fingerprint = fingerprint;
      if (old !== undefined) this.dispose(old);
    }
    return this.current as Built;
  }
}
