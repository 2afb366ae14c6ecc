import { chromium } from 'playwright-core';
import { onCleanup } from '../../support/cleanup.js';
import { program } from './programs.js';

/** Chromium calls home by itself; with these rules it finds nothing but loopback. */
const LOOPBACK_ONLY = 'MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1';

/** One headless Chromium for a file of tests. Gives the function that opens a page in it. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({
      executablePath: program('chromium'),
      args: [`--host-resolver-rules=${LOOPBACK_ONLY}`, '--no-proxy-server'],
    });
  });
  afterAll(() => browser?.close());

  return async function visit(address, options = {}) {
    const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options });
    onCleanup(() => page.close());
    const errors = [];
    const requested = [];
    page.on('pageerror', (error) => errors.push(error.message));
    page.on('console', (message) => message.type() === 'error' && errors.push(message.text()));
    page.on('request', (request) => requested.push(request.url()));
    const response = await page.goto(`http://${address}/`);
    return {
      page,
      response,
      errors,
      requested,
      /** What a person can read, on one line. */
      text: async (selector = 'body') => (await page.innerText(selector)).replace(/\s+/g, ' '),
    };
  };
}
