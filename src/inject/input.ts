import { createReadStream, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { decode, unreadable } from '../config/yaml/file.js';
import { PlimsollError } from '../support/errors.js';
import { resourcesIn } from './workloads.js';
import { BYTE_ORDER_MARK, Source, type FileStart } from './yaml/source.js';

/** The limit for all files together. */
const MAX_BYTES = 8 * 1024 * 1024;
const MANIFEST = /\.(ya?ml|json)$/i;

export interface Input {
  readonly source: Source;
  /** A note for each file of a folder that is left out. */
  readonly skipped: readonly string[];
}

/** Reads files, folders and standard input for `-` as one text, however an editor saved each. */
export async function readInput(paths: readonly string[]): Promise<Input> {
  const files: { name: string; text: string }[] = [];
  const skipped: string[] = [];
  let remainingBytes = MAX_BYTES;
  for (const path of new Set(paths)) {
    const isFolder = path !== '-' && statSync(path, { throwIfNoEntry: false })?.isDirectory();
    for (const file of isFolder ? manifestsIn(path) : [path]) {
      const name = file === '-' ? 'stdin' : file;
      const bytes = await read(file, name, remainingBytes);
      if (bytes.length > remainingBytes) {
        const what = remainingBytes === MAX_BYTES ? 'the file is' : 'with this file, the input is';
        throw new PlimsollError('CONFIG', `${name}: ${what} larger than 8 MiB`);
      }
      remainingBytes -= bytes.length;
      // The output is UTF-8, so only that encoding's byte-order mark is carried over.
      const mark = bytes.toString('utf8', 0, 3) === BYTE_ORDER_MARK ? BYTE_ORDER_MARK : '';
      const text = mark + decode(name, bytes).replace(/\r(?!\n)/g, '\n');
      if (!isFolder || isForCluster(Source.of(name, text))) files.push({ name, text });
      else skipped.push(`${name}: left out, since it has no Kubernetes object`);
    }
  }
  const [first] = files;
  if (!first) throw new PlimsollError('CONFIG', `${paths.join(', ')}: found no Kubernetes object`);
  return { source: files.length > 1 ? joined(files) : Source.of(first.name, first.text), skipped };
}

/** Stops once it has more than `maxBytes`. */
async function read(file: string, name: string, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    const stream: AsyncIterable<Buffer> = file === '-' ? process.stdin : createReadStream(file);
    for await (const chunk of stream) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > maxBytes) break;
    }
  } catch (error) {
    throw new PlimsollError('CONFIG', `${name}: ${unreadable(error)}`);
  }
  return Buffer.concat(chunks);
}

/** In the order of their names, with those of the folders within. A link to a folder is not followed. */
function manifestsIn(folder: string): string[] {
  try {
    return readdirSync(folder, { withFileTypes: true })
      .filter(({ name }) => !name.startsWith('.'))
      .toSorted((a, b) => (a.name < b.name ? -1 : 1))
      .flatMap((entry) => {
        const path = join(folder, entry.name);
        if (entry.isDirectory()) return manifestsIn(path);
        return MANIFEST.test(entry.name) ? [path] : [];
      });
  } catch (error) {
    if (error instanceof PlimsollError) throw error;
    throw new PlimsollError('CONFIG', `${folder}: ${unreadable(error)}`);
  }
}

function isForCluster({ documents }: Source): boolean {
  const isKustomize = (kind: string, group = ''): boolean =>
    kind === 'Kustomization'
      ? group !== 'kustomize.toolkit.fluxcd.io'
      : group === 'kustomize.config.k8s.io';
  return resourcesIn(documents).some(({ kind, group }) => !isKustomize(kind, group));
}

function joined(files: readonly { name: string; text: string }[]): Source {
  const starts: FileStart[] = [];
  let whole = '';
  let line = 1;
  for (const { name, text: marked } of files) {
    const text = marked.replace(BYTE_ORDER_MARK, '').replace(/(?<=[^\n])$/, '\n');
    // kubectl takes a stream that begins with a brace for JSON throughout.
    const needsMarker = whole ? !/^---\s/.test(text) : /^\s*\{/.test(text);
    if (needsMarker) line++;
    starts.push({ name, line });
    whole += needsMarker ? `---\n${text}` : text;
    line += text.split('\n').length - 1;
  }
  return Source.of(starts[0]?.name ?? '', whole, starts);
}
