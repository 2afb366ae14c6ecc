import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { send } from '../support/clients.js';
import { ROOT, start } from '../support/command.js';
import { tempFile, tempFolder } from '../support/files.js';
import { freePort } from '../support/ports.js';
import { eventually } from '../support/wait.js';
import { program } from './support/programs.js';

const AS_ROOT = process.getuid() === 0 ? [] : ['--map-root-user'];

/** Runs `plimsoll agent` at the end of a script, in namespaces of its own, and gives a way to poll it. */
async function agentAfter(script, flags, shell = 'sh') {
  const address = `127.0.0.1:${await freePort()}`;
  const agent = `${process.execPath} ${ROOT}/dist/plimsoll.js agent --listen ${address} --report-rate-limit 1000 ${flags}`;
  const namespaces = [...AS_ROOT, '--pid', '--fork', '--kill-child', '--mount-proc'];
  const { output } = start(
    program('unshare'),
    [...namespaces, shell, '-c', `${script} ${agent} & wait`],
    {
      env: { KUBERNETES_SERVICE_HOST: '192.0.2.1' },
    },
  );
  const load = async () => {
    const { status, body } = await send(address, '/load_average/');
    expect(status).toBe(200);
    return Number(body);
  };
  return { load, output };
}

test("where PID 1 is OpenShift's `pod`, the app's processes are measured", async () => {
  const pod = join(tempFolder(), 'pod');
  copyFileSync('/bin/dash', pod);
  const { load, output } = await agentAfter('sleep 600 &', '', pod);
  expect(await eventually(load)).toBe(0);
  expect(output.stdout).toContain('"source":"cpu"');
});

test("the load average is divided by the host's cores, however few the agent may use", async () => {
  const cores = readFileSync('/proc/stat', 'utf8').match(/^cpu\d/gm).length;
  const [, allowed] = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));
  const loadavg = tempFile('loadavg', `${3 * cores}.00 0.00 0.00 1/1 1\n`);
  const script = `mount --bind ${loadavg} /proc/loadavg && taskset --cpu-list ${allowed}`;
  const { load } = await agentAfter(script, '--report-source loadavg');
  expect(await eventually(load)).toBe(3);
});
