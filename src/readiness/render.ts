import type { Round } from './readiness.js';

export function renderText({ ready, results }: Round): string {
  const lines = results.map(({ name, detail }) => `- ${name ? `${name}: ` : ''}${detail}\n`);
  return `${lines.join('')}${lines.length > 0 ? '\n' : ''}${ready ? 'ok' : 'failed'}\n`;
}
