import { readFileSync } from 'node:fs';

/** What the image sets, so that Plimsoll runs here as it does there. */
export const IMAGE_ENV: Readonly<Record<string, string>> = Object.fromEntries(
  [...readFileSync(new URL('../../Dockerfile', import.meta.url), 'utf8').matchAll(/^ENV (.*)/gm)]
    .flatMap(([, settings = '']) => [...settings.matchAll(/(\w+)=(\S+)/g)])
    .map(([, name = '', value = '']) => [name, value]),
);
