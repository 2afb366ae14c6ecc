// Whatever the codec accepts, Node's own parser reads in the same way, or refuses for a listed reason.
import fc from 'fast-check';
import { METHODS } from 'node:http';
import { BodyEncoder, fieldLines, requestLine } from '../../src/wire/http1/codec/encoder.js';
import { answersTo, REQUESTS } from '../../src/wire/http1/codec/head.js';
import { requestOf } from '../../src/wire/http1/server/request.js';
import { parse } from '../support/http1.js';
import { nodeAnswer, nodeRequests } from './node-parser.js';
import { damaged, holds, textOf } from './support.js';

/** What the codec accepts and Node refuses. None of them bears on where a request ends. */
const NODE_REFUSES = {
  'a slip in an answer, after which its connection is closed': ({ status, isMended }) =>
    status !== undefined && isMended,
  'two spaces before a status': ({ text }) => /^\s*HTTP\/1\.. {2}/.test(text),
  'a method that it does not know': ({ method }) =>
    method !== undefined && !METHODS.includes(method),
  'a target with bytes that no URI has': ({ target = '' }) => /[\x80-\xff]/.test(target),
  'spaces in a chunk extension, or an empty one': ({ text }) =>
    /\r\n[\da-f]+(?=[ \t;])[^\r\n]*([ \t]|;$)|\r\n[\da-f]+[ \t]/im.test(text),
  'a tab after a length or a coding': ({ text }) =>
    /(content-length|transfer-encoding):[^\r\n]*\S[ \t]*\t *\r\n/i.test(text),
  'a framing field among the trailers': ({ trailers }) =>
    trailers.some((name) => /^(content-length|transfer-encoding)$/i.test(name)),
};
const isListed = (message) => Object.values(NODE_REFUSES).some((applies) => applies(message));

const STRAYS = [
  '\r',
  '\n',
  '\r\n',
  ' ',
  '\t',
  ':',
  ';',
  ',',
  '"',
  '0',
  'f',
  '-',
  '\0',
  '\xa0',
  '\x7f',
];

const fieldLine = fc.oneof(
  fc
    .tuple(
      fc.constantFrom('X-A', 'x-a', 'Cookie', '!#'),
      textOf('a', ' ', '\t', ':', ',', '\xa0', '\xff'),
    )
    .map(([name, value]) => `${name}:${value}\r\n`),
  fc.constantFrom(
    ...[
      'Connection: keep-alive',
      'Connection: x, close',
      'Trailer: X-A',
      'X-Long: '.padEnd(1500, 'x'),
    ].map((line) => `${line}\r\n`),
  ),
);
const framingLine = fc.constantFrom(
  ...[
    'Content-Length: 0',
    'content-length:  05 ',
    'Content-Length: 5, 5',
    'Transfer-Encoding: chunked',
    'transfer-encoding: CHUNKED',
    'Transfer-Encoding: gzip, chunked',
    'Transfer-Encoding: identity',
  ].map((line) => `${line}\r\n`),
);
const lines = fc
  .array(fc.oneof({ weight: 9, arbitrary: fieldLine }, framingLine), { maxLength: 3 })
  .map((some) => some.join(''));

const data = textOf('x', '\r\n', '0\r\n\r\n', 'GET / HTTP/1.1\r\n\r\n', '\xff');
const extension = fc.constantFrom('', '', '', ';a', ';a=b;c', ';a="b\\";\xff"', ' ; a = b');
const chunk = fc
  .tuple(data, extension, fc.constantFrom('', '00'))
  .map(([text, more, zeros]) => `${zeros}${(text.length + 1).toString(16)}${more}\r\n${text}.\r\n`);
/** The end of a head, and the body that it promises. */
const ending = fc.oneof(
  fc.constant('\r\n'),
  data.map((text) => `Content-Length: ${text.length}\r\n\r\n${text}`),
  fc
    .tuple(fc.array(chunk, { maxLength: 3 }), extension, lines)
    .map(
      ([chunks, more, trailers]) =>
        `Transfer-Encoding: chunked\r\n\r\n${chunks.join('')}0${more}\r\n${trailers}\r\n`,
    ),
);

const joined = (...parts) => fc.tuple(...parts).map((some) => some.join(''));
const version = fc.constantFrom('HTTP/1.1', 'HTTP/1.1', 'HTTP/1.1', 'HTTP/1.0');
const request = joined(
  fc.constantFrom('GET ', 'POST ', 'PUT ', 'HEAD ', '\r\nDELETE '),
  fc.constantFrom('/ ', '/a?b=%20#c ', '//{a}|"\\ ', 'http://a/b '),
  version,
  fc.constant('\r\nHost: a\r\n'),
  lines,
  ending,
);
const answer = joined(
  version,
  fc.constantFrom(' 200 OK', ' 200', ' 200 ', ' 204 No Content', ' 205 R', ' 304 N', ' 999 \xff\t'),
  fc.constant('\r\n'),
  lines,
  ending,
);
const requests = damaged(joined(request, request), STRAYS);
const cuts = fc.oneof(fc.array(fc.nat(), { maxLength: 6 }), fc.constant('every byte'));

/** Those that the server goes on to serve. */
function served(text, where?) {
  const messages = [];
  for (const message of parse(REQUESTS, text, where).messages) {
    try {
      requestOf(message, undefined, undefined);
    } catch {
      break;
    }
    if (messages.push(message) && !message.persistent) break;
  }
  return messages;
}

holds('a request is read alike however it is split', [requests, cuts], (text, where) => {
  expect(served(text, where)).toEqual(served(text));
});

holds('a request is read as Node reads it', [requests, cuts], async (text, where) => {
  const theirs = await nodeRequests(text);
  for (const [index, ours] of served(text, where).entries()) {
    if (!theirs[index] && isListed(ours)) break;
    expect(ours).toMatchObject(theirs[index] ?? { refusedByNode: true });
    // Node heeds this field among the trailers too, where it means nothing and is not forwarded.
    if (ours.trailers.some((name) => /^connection$/i.test(name))) break;
  }
});

holds(
  'an answer is read as Node reads it',
  [damaged(answer, STRAYS), cuts, fc.constantFrom('GET', 'GET', 'HEAD')],
  async (text, where, method) => {
    const [ours] = parse(
      answersTo(() => method),
      text,
      where,
    ).messages;
    expect(ours).toEqual(
      parse(
        answersTo(() => method),
        text,
      ).messages[0],
    );
    if (!ours || ours.status < 200) return;
    const theirs = await nodeAnswer(method, text, ours.text.length);
    // Mending changes the fields, but never where the body is.
    if (theirs && ours.isMended) theirs.fields = ours.fields;
    if (theirs ?? !isListed(ours)) expect(ours).toMatchObject(theirs ?? { refusedByNode: true });
  },
);

holds('what is written anew, Node reads as one request, and the same', [requests], async (text) => {
  for (const { fields, framing, body } of served(text)) {
    let written = `${requestLine('PUT', '/')}${fieldLines(fields, framing)}\r\n`;
    const encoder = new BodyEncoder(framing, {
      add: (piece) => (written += piece.toString('latin1')),
    });
    expect([encoder.write(Buffer.from(body, 'latin1')), encoder.end([])]).toEqual([true, true]);
    expect(await nodeRequests(written)).toMatchObject([{ body }]);
  }
});
