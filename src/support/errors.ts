/** An error that the operator can fix. Only its message is printed, with no stack trace. */
export class PlimsollError extends Error {
  constructor(
    readonly code: 'USAGE' | 'CONFIG' | 'LISTEN' | 'OUTPUT' | 'CLUSTER',
    message: string,
  ) {
    super(message);
  }
}

export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

const SHORTAGES = new Map([
  ['EMFILE', 'out of file descriptors'],
  ['ENFILE', 'the machine is out of file descriptors'],
  ['ENOBUFS', 'out of socket buffers'],
  ['ENOMEM', 'out of memory'],
]);

/**
 * What this process has run out of, if that is the error or one of its causes. Such an error says
 * nothing of the server or the file that was wanted.
 */
export function shortageOf(error: unknown): string | undefined {
  const cause = (error as { cause?: unknown } | null | undefined)?.cause;
  return SHORTAGES.get(codeOf(error) ?? '') ?? (cause ? shortageOf(cause) : undefined);
}

export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  return typeof message === 'string' && message ? message : (codeOf(error) ?? String(error));
}
