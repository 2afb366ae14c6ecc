/** A failure that the operator can mend. It is printed as its message, with no stack trace. */
export class PlimsollError extends Error {
  constructor(
    readonly code: 'USAGE' | 'CONFIG' | 'LISTEN' | 'OUTPUT',
    message: string,
  ) {
    super(message);
  }
}

export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  return typeof message === 'string' && message ? message : (codeOf(error) ?? String(error));
}
