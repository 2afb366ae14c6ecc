import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { readPrompt } from '../../../../src/traffic/exchange/prompt/body.js';
import { PromptKeys } from '../../../../src/traffic/exchange/prompt/keys.js';

const textOf = (name, bytes) =>
  createHash('shake128', { outputLength: bytes / 2 })
    .update(String(name))
    .digest('hex');
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const distinct = (keys) => new Set(keys).size;
const [system, user, assistant] = ['system', 'user', 'assistant'].map((role) => (content) => ({
  role,
  content,
}));

const read = (body) =>
  readPrompt([Buffer.from(typeof body === 'string' ? body : JSON.stringify(body))]);
const newCaller =
  (keys = new PromptKeys()) =>
  (body) =>
    keys.keyOf(read(body), 8)?.key;
/** By a caller that has seen nothing. */
const keyOf = (body) => newCaller()(body);

const FORMATS = {
  chat: (rules, turns) => ({ messages: [system(rules), ...turns] }),
  responses: (rules, turns) => ({ input: turns, instructions: rules }),
  anthropic: (rules, turns) => ({ system: [{ type: 'text', text: rules }], messages: turns }),
  tools: (rules, turns) => ({ messages: turns, tools: [{ name: 'a', description: rules }] }),
};

describe.each(Object.entries(FORMATS))('in the format %s', (_name, bodyOf) => {
  test.each([20, 5000, 400_000])(
    'a key reaches past %d shared bytes, and stays with its chat',
    (bytes) => {
      const [rules, seasoned] = [textOf('rules', bytes), newCaller()];
      const first = times(20, (i) => seasoned(bodyOf(rules, [user(`Question ${i}`)])));
      const later = (i) =>
        bodyOf(rules, [user(`Question ${i}`), assistant(textOf(i, 4000)), user('And?')]);
      expect(distinct(first)).toBe(20);
      expect(times(20, (i) => keyOf(later(i)))).toEqual(first);
      expect(times(20, (i) => seasoned(later(i)))).toEqual(first);
    },
  );

  test('questions on one document have one key', () => {
    const caller = newCaller();
    const ask = (name, i) =>
      caller(bodyOf('Be brief.', [user(`${textOf(name, 20_000)} Question ${i}`)]));
    expect(distinct(times(300, (i) => ask('a', i)))).toBe(1);
    expect(distinct(times(40, (i) => ask(i % 4, i)))).toBe(4);
  });
});

test('one chat that grows keeps its key, though it is all that a caller sees', () => {
  const [caller, messages] = [newCaller(), [user('Hello')]];
  const chat = times(80, (i) =>
    caller({ messages: (messages.push(assistant(textOf(i, 3000))), messages) }),
  );
  const text = times(80, (i) => caller({ prompt: textOf('a', 1000 + 3000 * i) }));
  expect([distinct(chat), distinct(text)]).toEqual([1, 1]);
});

test.each([
  ['a bare text', 3000, (preamble, own) => ({ prompt: preamble + own })],
  ['a long bare text', 100_000, (preamble, own) => ({ prompt: preamble + own })],
  ['a first message', 6000, (preamble, own) => ({ messages: [user(preamble + own)] })],
  [
    'examples',
    600,
    (preamble, own) => ({ messages: [user(preamble), assistant('Yes.'), user(own)] }),
  ],
])('callers each learn to reach past a preamble in %s, and then agree', (_name, bytes, bodyOf) => {
  const callers = times(4, () => newCaller());
  const ask = (caller, name, more = '') =>
    caller(bodyOf(textOf('preamble', bytes), textOf(name, 16_000) + more));
  callers.forEach((caller, index) => times(8, (i) => ask(caller, `${index} ${i}`)));

  const keys = times(30, (i) => ask(callers[0], i));
  expect(distinct(keys)).toBe(30);
  expect(times(30, (i) => ask(callers[1 + (i % 3)], i, textOf('more', 5000)))).toEqual(keys);
});

test('among many long system prompts, each is a document, but for one that most requests have', () => {
  const callers = times(2, () => newCaller());
  const ask = (caller, name, i) =>
    caller(FORMATS.chat(textOf(name, 10_000), [user(`Question ${i}`)]));
  for (const caller of callers) times(100, (i) => ask(caller, i % 2 ? 'main' : i, i));

  expect(distinct(times(6, (i) => ask(callers[i % 2], 'report', i)))).toBe(1);
  expect(distinct(times(6, (i) => ask(callers[i % 2], 'main', i)))).toBe(6);
});

test('the model and the salt are part of a key, and the way that it is written is not', () => {
  const messages = [user('Größe <1/2>\n"a"')];
  const key = keyOf({ model: 'a', messages });
  expect(
    distinct([
      key,
      keyOf({ model: 'b', messages }),
      keyOf({ model: 'a', messages, cache_salt: 'x' }),
    ]),
  ).toBe(3);
  const part = { cache_control: { type: 'ephemeral' }, text: messages[0].content, type: 'text' };
  expect(keyOf({ messages: [user([part])], temperature: 1, model: 'a' })).toBe(key);
  expect(
    keyOf(
      String.raw` { "messages" : [ {"content": "Gr\u00f6\u00dfe \u003c1\/2\u003e\n\"a\"", "role": "user"} ], "mod\u0065l": "a" } `,
    ),
  ).toBe(key);
});

test('keys are those that other versions have', () => {
  expect(keyOf({ model: 'a', messages: [system('b'), user('c')] })).toBe('832af595');
  expect(keyOf({ model: 'a', messages: [system(textOf(1, 20_000)), user(textOf(2, 9000))] })).toBe(
    'e83f6cc2',
  );
});

test.each(['', '[]', '{"messages":[', '{"a":"b}', '{} {}', '{"a" 1}', '{"a":1,}', '{"a":[[[}'])(
  '%j is not read',
  (text) => expect(read(text)).toBeUndefined(),
);

test('it finds the model that JSON.parse finds, and no text makes it throw', () => {
  const value = fc.oneof(
    fc.jsonValue(),
    fc.array(fc.record({ role: fc.jsonValue(), content: fc.jsonValue() })),
  );
  const names = fc.constantFrom('model', 'messages', 'prompt', 'input', 'system', 'tools', 'other');
  fc.assert(
    fc.property(
      fc.dictionary(names, value),
      fc.nat(),
      fc.constantFrom('"', '\\', '\\u', '}', ''),
      (body, at, stray) => {
        const text = JSON.stringify(body);
        expect(read(text).model).toBe(typeof body.model === 'string' ? body.model : undefined);
        const spoiled = read(
          text.slice(0, at % text.length) + stray + text.slice((at % text.length) + 1),
        );
        if (spoiled) new PromptKeys().keyOf(spoiled, 1);
      },
    ),
    { numRuns: 2000, seed: 1 },
  );
});

test('nesting of any depth takes no stack', () => {
  expect(read(`{"a":${'['.repeat(1e6)}${']'.repeat(1e6)},"model":"b"}`).model).toBe('b');
});
