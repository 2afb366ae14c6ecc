// Runs http-cache-tests through the cache at argv[2], and prints the ids of its required tests by outcome.
import { createRequire } from 'node:module';
import { getResults, runTests } from 'http-cache-tests/client/runner.mjs';
import suites from 'http-cache-tests/tests/index.mjs';
import surrogate from 'http-cache-tests/tests/surrogate-control.mjs';

const fetch = createRequire(import.meta.resolve('http-cache-tests/cli.mjs'))('node-fetch');
const all = [...suites, surrogate];
await runTests(all, fetch, false, process.argv[2], 200);

const results = getResults();
const tests = new Map(all.flatMap((suite) => suite.tests.map((test) => [test.id, test])));
// As the suite's own report counts: a test passes only if those that it depends on do.
const passes = (id) => results[id] === true && (tests.get(id).depends_on ?? []).every(passes);
const required = [...tests.values()]
  .filter(({ id, kind = 'required' }) => kind === 'required' && id in results)
  .map(({ id }) => id);
const missed = required.filter((id) => !passes(id)).map((id) => [id, results[id]]);
console.log(JSON.stringify({ required: required.length, missed: Object.fromEntries(missed) }));
