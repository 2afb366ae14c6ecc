export const USER = 'app';
/** It has characters that a URL must escape, and one that is not ASCII. */
export const PASSWORD = 'Lighthouse/p@ss #é';
export const WRONG_PASSWORD = 'Shipwreck/p@ss #é';
/** Finds either password, escaped or not. */
export const ANY_PASSWORD = /Lighthouse|Shipwreck/;

/** The ways to spell a check of a database server: by separate keys, and by URL. */
export function loginTo(type, port, database?) {
  const address = `127.0.0.1:${port}`;
  return {
    address,
    port,
    check: (password = PASSWORD) => ({ type, address, user: USER, password, database }),
    url: (scheme = type) =>
      `${scheme}://${USER}:${encodeURIComponent(PASSWORD)}@${address}/${database ?? ''}`,
  };
}
