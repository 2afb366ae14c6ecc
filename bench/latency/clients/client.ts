export interface Client {
  /** Calls `done` with whether the request was served, and only the first call counts. It gives a way to cancel. */
  send(port: number, workMs: number, done: (ok: boolean) => void): () => void;
  close(): void;
}
