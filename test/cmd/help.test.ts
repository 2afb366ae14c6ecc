import { helpFor } from '../../cmd/help.js';
import { plimsoll } from '../support/command.js';

const COMMANDS = Array.from(helpFor().matchAll(/^ {2}plimsoll (\w+)/gm), ([, name]) => name);

test('the overview names the commands', () => expect(COMMANDS).toHaveLength(11));

test.each(COMMANDS)(
  '%s has its own help with an example, and takes each flag named there',
  async (name) => {
    const { code, stdout } = await plimsoll([name, '--help']).exited;
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(RegExp(`^Usage: plimsoll \\[?${name}.*Example:`, 's')),
    ]);

    const flags = [...stdout.matchAll(/^ {2}(?:-\w, )?(--[\w-]+)( \S)?/gm)];
    const args = flags.flatMap(([, flag, value]) => (value ? [flag, 'x'] : [flag]));
    // The parser stops at the first flag that it does not know, before anything runs.
    const { stderr } = await plimsoll([name, ...args, '--last']).exited;
    expect(stderr).toContain("Unknown option '--last'");
  },
);
