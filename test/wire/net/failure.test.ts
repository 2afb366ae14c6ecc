import { connectFailure, Failure } from '../../../src/wire/net/failure.js';

const failureOf = (code) => connectFailure(Object.assign(new Error(code), { code }));

test.each(['EMFILE', 'ENFILE', 'ENOBUFS', 'ENOMEM'])('%s is a local failure', (code) => {
  const failure = failureOf(code);
  expect(failure).toMatchObject({ type: 'proxy_internal_error', reach: 'unconnected' });
  expect(failure.isLocal).toBe(true);
});

test.each(['EADDRNOTAVAIL', 'ECONNREFUSED', 'ETIMEDOUT', 'EOTHER'])(
  "%s is the backend's",
  (code) => {
    expect(failureOf(code).isLocal).toBe(false);
  },
);

test('an internal error of another kind is not local', () => {
  expect(new Failure('proxy_internal_error', 'sent', 'a bad request').isLocal).toBe(false);
});
