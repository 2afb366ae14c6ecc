// The prompt in a body for OpenAI's chat, completions or responses API, or for Anthropic's messages API.
import { JsonReader } from './json.js';

/** Messages, and parts of one message, beyond these counts do not affect the key. */
const MAX_MESSAGES = 64;
const MAX_PARTS = 64;
const MAX_NAME_BYTES = 1024;
/** Most bodies are joined in one buffer, since to allocate one for each would cost more than to read it. */
const SCRATCH_BYTES = 512 * 1024;
let scratch: Buffer | undefined;

/** The members of a message or a part that hold what the model reads. */
const CONTENT = new Set(
  'text content source image_url input_audio file file_data file_id arguments output'.split(' '),
);

/** The parts of one message, as they are written in the JSON. */
export type Message = readonly Buffer[];

export interface Prompt {
  readonly model: string | undefined;
  readonly salt: string;
  /** The system prompt, however it is given. */
  readonly system: Message;
  readonly toolsBytes: number;
  /** The messages from the first one that is not a system message. */
  readonly messages: readonly Message[];
  /** The prompt is one plain text, to which a later turn is appended with no boundary between the two. */
  readonly isText: boolean;
}

/**
 * Undefined if the body is not a JSON object. The messages are views of a shared buffer, valid only
 * until the next call.
 */
export function readPrompt(chunks: readonly Buffer[]): Prompt | undefined {
  try {
    return promptIn(new JsonReader(joined(chunks)));
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

function joined(chunks: readonly Buffer[]): Buffer {
  const size = chunks.reduce((sum, { length }) => sum + length, 0);
  const whole =
    size > SCRATCH_BYTES
      ? Buffer.allocUnsafeSlow(size)
      : (scratch ??= Buffer.allocUnsafeSlow(SCRATCH_BYTES));
  chunks.reduce((at, chunk) => at + chunk.copy(whole, at), 0);
  return whole.subarray(0, size);
}

/** Reads a short string. Undefined for any other value, and for a string that is too long to be a name. */
function nameIn(json: JsonReader): string | undefined {
  return json.kind === 'string' ? json.shortString(MAX_NAME_BYTES) : void json.raw();
}

function promptIn(json: JsonReader): Prompt {
  let model: string | undefined;
  let [salt, toolsBytes, isText] = ['', 0, false];
  let instructions: Buffer[] = [];
  let all: { role?: string | undefined; parts: Buffer[] }[] = [];

  const readMessage = (): void => {
    if (all.length >= MAX_MESSAGES || json.kind !== 'object') return void json.raw();
    const message: (typeof all)[number] = { parts: [] };
    all.push(message);
    json.members((name) => {
      if (name === 'role') message.role = nameIn(json);
      else if (CONTENT.has(name)) readContent(json, message.parts);
      else json.raw();
    });
  };
  // If a member's name is repeated, the last one counts, as it does for the model servers.
  json.members((name) => {
    if (name === 'model') model = nameIn(json);
    else if (name === 'cache_salt') salt = nameIn(json) ?? '';
    else if (name === 'tools') toolsBytes = json.raw().length;
    else if (name === 'system' || name === 'instructions') readContent(json, (instructions = []));
    else if (name !== 'messages' && name !== 'input' && name !== 'prompt') json.raw();
    else if (json.kind === 'string') {
      all = [{ parts: [json.string()] }];
      isText = name === 'prompt';
    } else if (name === 'prompt' && json.kind === 'array') {
      // Several texts, or tokens.
      all = [{ parts: [json.raw()] }];
      isText = true;
    } else if (json.kind === 'array') {
      [all, isText] = [[], false];
      json.items(readMessage);
    } else json.raw();
  });
  json.end();

  const first = all.findIndex(({ role }) => role !== 'system' && role !== 'developer');
  const leading = all.splice(0, first < 0 ? all.length : first);
  const system = [...instructions, ...leading.flatMap(({ parts }) => parts)];
  return { model, salt, system, toolsBytes, messages: all.map(({ parts }) => parts), isText };
}

/** A text, or a list of parts. Markers such as `cache_control` move from turn to turn, and are left out. */
function readContent(json: JsonReader, parts: Buffer[]): void {
  const add = (): void => {
    const { kind } = json;
    const part = kind === 'string' ? json.string() : json.raw();
    if (parts.length < MAX_PARTS && kind !== 'other') parts.push(part);
  };
  if (json.kind !== 'array') return add();
  json.items(() => {
    if (json.kind !== 'object') return add();
    json.members((name) => (CONTENT.has(name) ? add() : json.raw()));
  });
}
