import fc from 'fast-check';

const { FUZZ_RUNS = '300', FUZZ_SEED = '1' } = process.env;
const PARAMETERS = { numRuns: Number(FUZZ_RUNS), seed: Number(FUZZ_SEED) };
/** A long run ends with its runs, not with the time that any other test gets. */
const TIMEOUT_MS = 3_600_000;

/** A test that `check` passes for whatever the arbitraries give. */
export function holds(name, arbitraries, check) {
  const property = fc.asyncProperty(
    ...arbitraries,
    async (...values) => void (await check(...values)),
  );
  test(name, () => fc.assert(property, PARAMETERS), TIMEOUT_MS);
}

/** Text made of these pieces, which gets deeper into a parser than random characters do. */
export function textOf(...pieces) {
  return fc.array(fc.constantFrom(...pieces), { maxLength: 12 }).map((some) => some.join(''));
}

/** Valid text with up to three slips: each takes some characters out, and puts one of `strays` in. */
export function damaged(valid, strays) {
  const slip = fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom('', ...strays));
  return fc.tuple(valid, fc.array(slip, { maxLength: 3 })).map(([start, slips]) =>
    slips.reduce((text, [place, gone, stray]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + stray + text.slice(at + gone);
    }, start),
  );
}
