// The lines of RFC 9112, as text of one character a byte. Each still ends in its CR.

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

const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const TEXT = '[\\t -~\\x80-\\xff]*';
/** Wider than a URI, since clients send raw UTF-8 and servers take it. */
const TARGET = '[!-~\\x80-\\xff]+';
const QUOTED = '"(?:[\\t !#-[\\]-~\\x80-\\xff]|\\\\[\\t -~\\x80-\\xff])*"';

export const IS_TOKEN = new RegExp(`^${TOKEN}$`);
export const IS_TEXT = new RegExp(`^${TEXT}$`);
export const IS_TARGET = new RegExp(`^${TARGET}$`);

export const REQUEST_LINE = new RegExp(`^(${TOKEN}) (${TARGET}) HTTP/(\\d\\.\\d)\\r$`);
/** A reason means nothing, so an odd one is not worth the answer. */
export const STATUS_LINE = /^HTTP\/(1\.[01]) ([1-9]\d\d)(?: ([^\r]*))?\r$/;
export const FIELD_LINE = new RegExp(`^${TOKEN}:${TEXT}\\r$`);
export const CHUNK_LINE = new RegExp(
  `^[\\da-fA-F]{1,16}(?:[ \\t]*;[ \\t]*${TOKEN}(?:[ \\t]*=[ \\t]*(?:${TOKEN}|${QUOTED}))?)*\\r$`,
);
export const EMPTY_LINE = '\r';
