/** Resolves when the reader has taken the text, however slow it is, or has gone. */
export function print(text: string): Promise<unknown> {
  return new Promise((resolve) => process.stdout.write(text, resolve));
}
