import { start } from '../support/command.js';
import { tempFolder } from '../support/files.js';
import { program } from './support/programs.js';
import { runProxy } from './support/proxy.js';
import { startWebDav } from './support/webdav.js';

const SUITES = 5;
const FEWEST_PASSES = 95;

/** Every line of the report, warnings included, without the address that was tested. */
async function litmus(url) {
  // It writes its logs where it runs.
  const options = { cwd: tempFolder() };
  const { stdout } = await start(program('litmus'), ['--keep-going', `${url}/`], options).exited;
  const lines = stdout.replaceAll(new URL(url).host, 'HOST').split('\n');
  return lines.map((line) => line.split('\r').at(-1));
}

it('gives the WebDAV suite litmus the same results as Apache gives it directly', async () => {
  const direct = await litmus((await startWebDav()).url);
  const sidecar = await runProxy(await startWebDav());

  const proxied = await litmus(sidecar.url);

  expect(proxied).toEqual(direct);
  expect(proxied.filter((line) => line.startsWith('<- summary'))).toHaveLength(SUITES);
  expect(proxied.filter((line) => / pass\b/.test(line)).length).toBeGreaterThan(FEWEST_PASSES);
  await sidecar.settled();
});
