import type { Address } from '../../wire/net/address.js';

/** One port that takes clients' traffic. */
export interface Listener {
  /** How many open connections have no identity, if the port has `mtls`. */
  readonly plainConnections?: number;
  /** Gives the address that was bound. `setting` is named if that fails. */
  open(setting: string): Promise<Address>;
  /** Goes on serving, but sends away the clients that keep connections alive. */
  retire?(): void;
  /** Closes the connections that have been idle since the last call. */
  closeUnused?(): void;
  /** Takes no new client, closes what is idle, and resolves when the rest has finished. */
  drain(): Promise<void>;
  /** Breaks off whatever is left. */
  close(): Promise<void>;
}
