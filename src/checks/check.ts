export interface Verdict {
  readonly ok: boolean;
  /** One line in plain words, with no secret in it. */
  readonly detail: string;
  /** What was expected, where `detail` leaves that unclear. */
  readonly hint?: string;
  /** It failed because this process lacked descriptors, buffers or memory, and says nothing of the server. */
  readonly isLocal?: boolean;
}

/** Asks one question of one server. */
export interface Check {
  /** Never rejects, and ends within the time limit, all phases together. The default is 5 s. */
  run(timeoutMs?: number): Promise<Verdict>;
  /** Frees any connection that it keeps. */
  close(): Promise<void>;
}
