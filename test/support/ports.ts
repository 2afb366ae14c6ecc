import { freePorts } from '../../bench/support/ports.js';

/** A port for a program that cannot take port 0. No other running test is given the same one. */
export async function freePort() {
  const [port] = await freePorts(1);
  return port;
}
