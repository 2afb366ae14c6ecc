// Runs http-cache-tests, from the folder argv[2], through the cache at argv[3]. Prints which required tests fail.
import { createRequire } from 'node:module';

const [, , folder, cache] = process.argv;
const { getResults, runTests } = await import(`${folder}/client/runner.mjs`);
const { default: suites } = await import(`${folder}/tests/index.mjs`);
const { default: surrogate } = await import(`${folder}/tests/surrogate-control.mjs`);
const fetch = createRequire(`${folder}/cli.mjs`)('node-fetch');
const all = [...suites, surrogate];
await runTests(all, fetch, false, cache, 200);

const results = getResults();
const tests = new Map(all.flatMap((suite) => suite.tests.map((test) => [test.id, test])));
// As the suite's own report counts: a test passes only if those that it depends on do.
const passes = (id) => results[id] === true && (tests.get(id).depends_on ?? []).every(passes);
const required = [...tests.values()]
  .filter(({ id, kind = 'required' }) => kind === 'required' && id in results)
  .map(({ id }) => id);
const missed = required.filter((id) => !passes(id)).map((id) => [id, results[id]]);
console.log(JSON.stringify({ required: required.length, missed: Object.fromEntries(missed) }));
