export interface Client {
  /** Calls `done` with whether the request was served, perhaps more than once. It gives a way to cancel. */
  send(port: number, workMs: number, done: (ok: boolean) => void): () => void;
  close(): void;
}
