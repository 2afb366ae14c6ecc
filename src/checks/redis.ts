import type { Addressed, CheckOf } from '../config/schema/check.js';
import type { Dialer } from '../wire/net/dialer.js';
import { readUntil, withConnection } from './conversation.js';
import { pass, type Probe } from './probe.js';

/** Encodes a RESP command. Each argument is length-prefixed, so a password can hold any character. */
function command(...words: string[]): string {
  const parts = words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`);
  return `*${words.length}\r\n${parts.join('')}`;
}

/** What a server with no password says to AUTH, from Redis 6 on and before. */
const NEEDS_NO_PASSWORD = /^-ERR .*(without any password configured|no password is set)/;

export function redisProbe(config: Addressed<CheckOf<'redis'>>, dialer: Dialer): Probe {
  const { address, url } = config;
  // As with redis-cli, the word in `redis://WORD@host` is the password.
  const word = config.password ? undefined : url?.loneWord;
  const password = word ?? config.password;
  const user = config.user === word ? undefined : config.user;
  const login = password ? [command('AUTH', ...(user ? [user] : []), password)] : [];
  const commands = [...login, command('PING')];
  const linesOf = (reply: string): string[] => reply.split('\r\n').slice(0, -1);
  // That word may have been meant as a user, of a server that asks for no password.
  const isError = (line: string): boolean =>
    line.startsWith('-') && !(word && NEEDS_NO_PASSWORD.test(line));
  const isComplete = (reply: string): boolean =>
    linesOf(reply).length >= (/^[+-]/.test(reply) && !isError(reply) ? commands.length : 1);

  return {
    subject: `Redis ${address.text}`,
    secrets: [password],
    ask(signal, waitingFor) {
      waitingFor('a connection');
      return withConnection(address, dialer, signal, async (socket) => {
        waitingFor('an answer to PING');
        socket.write(commands.join(''));
        const lines = linesOf((await readUntil(socket, isComplete)) ?? '');
        // An error about an unknown command goes on to quote its arguments, perhaps cut short.
        const error = lines.find(isError)?.replace(/, with args.*/, '');
        if (error) throw new Error(error.slice(1));
        if (lines[commands.length - 1] !== '+PONG') throw new Error('it did not answer PONG');
        return pass('answered PING');
      });
    },
  };
}
