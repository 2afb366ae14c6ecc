import { checkOf } from '../../src/checks/probe.js';
import { FakeClock } from '../support/runtime.js';
import { gate } from '../support/wait.js';

function running(closesGracefully) {
  const [answer, clock, close] = [gate(), new FakeClock(), jest.fn()];
  const ask = jest.fn(() => answer.opened);
  const check = checkOf({ subject: 'it', closesGracefully, ask, close }, clock);
  return { answer, clock, close, ask, check, verdict: check.run(1000) };
}

test('runs that overlap share one question', async () => {
  const { check, answer, verdict, ask } = running(false);
  const second = check.run(1000);
  answer.open({ ok: true, detail: 'passed' });
  expect(await second).toBe(await verdict);
  expect(ask).toHaveBeenCalledTimes(1);
});

test('closing ends a run at once', async () => {
  const { check, verdict } = running(false);
  await check.close();
  expect(await verdict).toEqual({ ok: false, detail: 'it was stopped' });
});

test("a database's run gets a moment to end first, so that its connection is not aborted", async () => {
  const { check, verdict, answer, close, clock } = running(true);
  const closed = check.close();
  await clock.advance(100);
  expect(close).not.toHaveBeenCalled();
  answer.open({ ok: true, detail: 'passed' });
  await closed;
  expect((await verdict).ok).toBe(true);
  expect(close).toHaveBeenCalled();
});
