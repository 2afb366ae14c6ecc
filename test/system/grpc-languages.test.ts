// A client and a server of each library, with the sidecar between them. The client prints what it sees.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { ROOT, start } from '../support/command.js';
import { countFrames } from '../support/frames.js';
import { eventually } from '../support/wait.js';
import { sha256 } from './support/origin.js';
import { program } from './support/programs.js';
import { runProxy } from './support/proxy.js';

const SCRIPTS = join(__dirname, 'support/scripts');
const JARS = [
  ...['api', 'context', 'core', 'netty'].map((name) => `grpc-${name}`),
  ...[
    'buffer',
    'codec',
    'codec-http',
    'codec-http2',
    'common',
    'handler',
    'resolver',
    'transport',
  ].map((name) => `netty-${name}`),
  'guava',
  'perfmark-api',
].map((name) => `/usr/share/java/${name}.jar`);

// These are as in the two programs.
const CANCELS = 1200;
const message = (size) => Buffer.alloc(size, Buffer.from([...Array(251).keys()]));
const LARGE = sha256(message(6 << 20));
const SERIES = sha256(Buffer.concat(Array.from({ length: 100 }, (_, i) => message(i * 500))));

let classes;
beforeAll(() => {
  const missing = JARS.find((jar) => !existsSync(jar));
  if (missing) throw new Error(`${missing} is missing: run scripts/install-test-tools.sh`);
  classes = mkdtempSync(join(tmpdir(), 'plimsoll-'));
  const source = join(SCRIPTS, 'Orders.java');
  execFileSync(program('javac'), ['-cp', JARS.join(delimiter), '-d', classes, source]);
});
afterAll(() => classes && rmSync(classes, { recursive: true }));

const LIBRARIES = {
  grpcio: (...args) =>
    start(program('python3'), [join(SCRIPTS, 'orders.py'), ...args], {
      env: { PYTHONPATH: join(ROOT, '.tools/pypi') },
    }),
  'grpc-java': (...args) =>
    start(program('java'), [
      ...['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-XX:-UsePerfData'],
      ...['-cp', [classes, ...JARS].join(delimiter), 'Orders', ...args],
    ]),
};

const linesOf = ({ stdout }) => stdout.split('\n').slice(0, -1);

async function printedBy(client) {
  const { code, stdout, stderr } = await client.exited;
  if (code !== 0) throw new Error(`The client exited ${code}:\n${stdout}${stderr}`);
  return linesOf({ stdout });
}

describe.each(Object.entries(LIBRARIES))('%s, on both sides of the sidecar,', (_, launch) => {
  async function serve(...args) {
    const { output } = launch('serve', ...args);
    const port = await eventually(() => {
      const [, found] = /^listening (\d+)\n/.exec(output.stdout) ?? [];
      if (!found) throw new Error(`The server has not started: ${output.stderr}`);
      return found;
    });
    return { address: `127.0.0.1:${port}`, events: () => linesOf(output).slice(1) };
  }

  async function play(scenario) {
    const server = await serve();
    const sidecar = await runProxy(server);
    const seen = await printedBy(launch(scenario, sidecar.proxy));
    await sidecar.settled();
    return { seen, server };
  }

  it('makes all four kinds of call, and one of 6 MiB each way', async () => {
    const { seen } = await play('calls');

    expect(seen).toEqual([
      'unary hello',
      `large ${LARGE}`,
      `upload ${SERIES}`,
      `download 100 ${SERIES}`,
      `chat ${SERIES} OK`,
    ]);
  });

  it("passes text and binary metadata both ways, and the server's own error", async () => {
    const { seen } = await play('metadata');

    expect(seen).toEqual([
      'header shop',
      'trailer 0 255 10 128',
      'error NOT_FOUND no café, 100%',
      'hint tea',
    ]);
  });

  it('tells the server its deadline, and has a call ended on both sides by it', async () => {
    const { seen, server } = await play('deadlines');

    expect(seen).toEqual(['minutes 60', 'late DEADLINE_EXCEEDED']);
    await eventually(() => expect(server.events()).toEqual(['abandoned']));
  });

  it('cancels over a thousand calls on the server, and harms no other', async () => {
    const { seen, server } = await play('cancels');

    expect(seen).toEqual(['bystander before', `cancelled ${CANCELS}`, 'bystander after OK']);
    await eventually(() => expect(server.events()).toEqual(Array(CANCELS).fill('cancelled')));
  });

  it('has the keepalive pings of both ends answered while a call is quiet', async () => {
    const back = await countFrames((await serve('pinging')).address);
    const front = await countFrames((await runProxy(back)).proxy);
    const client = launch('pings', front.address);
    await eventually(() => expect(client.output).toMatchObject({ stdout: 'chat before\n' }));

    // A gRPC server would have sent its client away at the third.
    const [toClient, toServer] = [front.fromServer.PONG + 5, back.fromClient.PONG + 5];
    await eventually(() => expect(front.fromServer.PONG).toBeGreaterThanOrEqual(toClient));
    await eventually(() => expect(back.fromClient.PONG).toBeGreaterThanOrEqual(toServer));
    client.child.stdin.end();

    expect(await printedBy(client)).toEqual(['chat before', 'chat after OK']);
    expect([front.connections(), back.connections()]).toEqual([1, 1]);
  });
});
