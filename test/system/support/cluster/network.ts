import { once } from 'node:events';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { onCleanup } from '../../../support/cleanup.js';
import { start } from '../../../support/command.js';
import { eventually } from '../../../support/wait.js';
import { program } from '../programs.js';
import { run } from '../run.js';
import { outermost, rightsOf } from './privileges.js';

const GATEWAY = join(__dirname, '../scripts/gateway.js');
const SUBNET = '192.0.2';
export const NODE_IP = `${SUBNET}.1`;

/**
 * A node and its pods, each in a network namespace, on one bridge. Nothing joins it to the machine's
 * own network: the test gets its sockets from a process on the node.
 */
export async function startNetwork() {
  const node = await holdNamespace([program('unshare'), ...outermost()]);
  await ip(node, [
    'link add name pods type bridge',
    // Else the bridge takes a port's address, and changes it as pods come and go.
    'link set pods address 02:00:00:00:00:01 up',
    `address add ${NODE_IP}/24 dev pods`,
  ]);
  const open = startGateway(node);
  let last = 1;

  return {
    listen: (port) => open('listen', NODE_IP, port),
    connect: (host, port) => open('connect', host, port),

    /** An HTTP agent. `route` may send each new connection elsewhere, as a Service does. */
    agent({ route = (target) => target, ...options } = {}) {
      const agent = new Agent(options);
      agent.createConnection = (target, done) => {
        const { host, port } = route(target);
        open('connect', host, port).then((socket) => done(null, socket), done);
      };
      onCleanup(() => agent.destroy());
      return agent;
    },

    async addPod() {
      const number = ++last;
      const address = `${SUBNET}.${number}`;
      const pod = await holdNamespace([...inside(node), program('unshare')]);
      await ip(node, [
        `link add name pod${number} type veth peer name eth0 netns ${pod.pid}`,
        `link set pod${number} master pods up`,
      ]);
      await ip(pod, [`address add ${address}/24 dev eth0`, 'link set eth0 up']);
      return { address, pid: pod.pid, remove: () => pod.kill() };
    },
  };
}

/** Goes before a command, to run it in the network namespace that `holder` keeps. */
export function inside(holder) {
  return [program('nsenter'), ...rightsOf(holder), `--target=${holder.pid}`, '--net'];
}

/** A process that keeps a new namespace alive. It ends with the test's, whose pipe it reads. */
async function holdNamespace(unshare) {
  const [path, ...args] = [...unshare, '--net', 'sh', '-c', 'echo in; exec cat'];
  const { child, output } = start(path, args);
  await eventually(() => expect(output).toEqual({ stdout: 'in\n', stderr: '' }));
  await ip(child, ['link set lo up']);
  return child;
}

function ip(holder, commands) {
  const script = commands.map((command) => `${program('ip')} ${command}`).join(' && ');
  const [path, ...args] = [...inside(holder), 'sh', '-c', script];
  return run(path, args);
}

function startGateway(node) {
  const [path, ...args] = [...inside(node), process.execPath, GATEWAY];
  const { child } = start(path, args, { stdio: ['ignore', 'pipe', 'pipe', 'ipc'] });
  child.setMaxListeners(0);
  child.on('message', ({ id, error }, handle) => child.emit(`opened ${id}`, error, handle));
  let next = 0;

  return async (verb, host, port) => {
    const id = next++;
    child.send({ id, verb, host, port: Number(port) }, () => undefined);
    const [error, handle] = await once(child, `opened ${id}`);
    if (!handle) throw new Error(error ?? `the socket for ${host}:${port} closed on its way`);
    return handle;
  };
}
