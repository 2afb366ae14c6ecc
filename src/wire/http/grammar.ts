// What every version of HTTP allows in a message, as text of one character a byte.

/** What a message did wrong. The text holds nothing from the message. */
export class Malformed extends Error {
  constructor(
    message: string,
    /** What a client that sent it is told. */
    readonly status = 400,
  ) {
    super(message);
  }
}

export const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
export const TEXT = '[\\t -~\\x80-\\xff]*';
/** Wider than a URI, since clients send raw UTF-8 and servers take it. */
export const TARGET = '[!-~\\x80-\\xff]+';

export const IS_TOKEN = new RegExp(`^${TOKEN}$`);
export const IS_TEXT = new RegExp(`^${TEXT}$`);
export const IS_TARGET = new RegExp(`^${TARGET}$`);
export const IS_AUTHORITY = /^(?:\[[\w:.%-]+\]|[\w.~%!$&'()*+;=-]*)(?::\d*)?$/;
