// What every version of HTTP allows in a message, as text of one character a byte.

/** A message that breaks HTTP's syntax. The error text never quotes the message. */
export class Malformed extends Error {
  constructor(
    message: string,
    /** The status to answer with, if a client sent the message. */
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
