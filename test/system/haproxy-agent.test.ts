import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { runSidecar, start } from '../support/command.js';
import { tempFile, tempFolder } from '../support/files.js';
import { freePort } from '../support/ports.js';
import { recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { program } from './support/programs.js';
import { relayTo } from './support/relay.js';

/** HAProxy with one server, whose agent is a sidecar that can be stopped and started again. */
async function balancer() {
  const [app, port, socket] = [
    await recordingServer(),
    await freePort(),
    join(tempFolder(), 'admin'),
  ];
  const agent = await relayTo({ port });
  const config = [
    ...['global', ' nbthread 1', ` stats socket ${socket} level admin`],
    ...[
      'backend orders',
      ` server a ${app.address} weight 100 agent-check agent-inter 50ms agent-port ${agent.port}`,
    ],
    ...['frontend front', ` bind 127.0.0.1:${await freePort()}`, ' default_backend orders', ''],
  ];
  start(program('haproxy'), ['-db', '-f', tempFile('haproxy.cfg', config.join('\n'))]);

  function tell(line) {
    const connection = connect(socket);
    connection.write(`${line}\n`);
    return text(connection);
  }
  async function state() {
    const status = /^orders,a,.*/m.exec(await tell('show stat'))[0].split(',')[17];
    const [weight] = (await tell('get weight orders/a')).split(' ');
    return `${status} ${weight}`;
  }
  const becomes = (wanted) => eventually(async () => expect(await state()).toMatch(wanted));
  async function afterPolls() {
    const before = agent.connections();
    await eventually(() => expect(agent.connections()).toBeGreaterThan(before + 3));
    return state();
  }
  const startPod = () =>
    runSidecar({ report: { haproxyListen: `127.0.0.1:${port}` }, shutdown: { delay: '20s' } });
  await becomes(/ 100$/);
  return { tell, becomes, afterPolls, startPod };
}

async function kill({ child, exited }) {
  child.kill('SIGKILL');
  await exited;
}

test.each(['maint', 'drain'])(
  "an operator's %s lasts through a pod's run, stop and start",
  async (word) => {
    const { tell, becomes, afterPolls, startPod } = await balancer();
    const set = new RegExp(`^${word.toUpperCase()} `);
    const pod = await startPod();
    await tell(`set server orders/a state ${word}`);
    expect(await afterPolls()).toMatch(set);
    pod.child.kill();
    await becomes(/ 0$/);
    expect(await afterPolls()).toMatch(set);
    await kill(pod);
    await startPod();
    expect(await afterPolls()).toMatch(set);
  },
);

test('a pod that stops is drained, and has its weight again when it is back', async () => {
  const { becomes, startPod } = await balancer();
  const pod = await startPod();
  pod.child.kill();
  await becomes(/ 0$/);
  await kill(pod);
  await startPod();
  await becomes(/^(UP|no check) 100$/);
});
