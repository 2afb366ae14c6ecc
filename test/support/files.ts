import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onCleanup } from './cleanup.js';

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'plimsoll-'));
  onCleanup(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function tempFile(name, content) {
  const file = join(tempFolder(), name);
  writeFileSync(file, content);
  return file;
}
