// Builds the command and the library into dist/. The command is a bundle, which starts faster than
// node_modules and takes a fraction of the memory; what is imported lazily has chunks of its own.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';

rmSync('dist', { recursive: true, force: true });

const BUNDLE = {
  bundle: true,
  platform: 'node',
  target: 'node20.18',
  // Less to parse at each start. Names stay, for stack traces.
  minifyWhitespace: true,
  lineLimit: 200,
  metafile: true,
  logLevel: 'warning',
};

// Few configurations have a regular expression, and the schema cannot await an import.
const re2 = await build({ ...BUNDLE, entryPoints: ['re2js'], outfile: 'dist/chunks/re2js.cjs' });
const re2OnDemand = () => ({
  contents: `
    const load = () => requireFrom(import.meta.url)('./re2js.cjs');
    export const RE2JS = { compile: (text) => load().RE2JS.compile(text) };
    export class RE2Set {
      static get UNANCHORED() { return load().RE2Set.UNANCHORED; }
      static get ANCHOR_START() { return load().RE2Set.ANCHOR_START; }
      constructor(...settings) { return new (load().RE2Set)(...settings); }
    }`,
});

const hasher = await build({
  ...BUNDLE,
  entryPoints: ['src/traffic/filters/auth/hash-worker.ts'],
  outfile: 'dist/chunks/hash-worker.cjs',
});

// Importing node:http runs its lazy getters, which on Node 24 load its whole `fetch`. Requiring it does not.
const requireHttp = ({ onResolve, onLoad }) => {
  onResolve({ filter: /^(node:)?http$/ }, ({ kind }) =>
    kind === 'import-statement' ? { path: 'http', namespace: 'required' } : undefined,
  );
  onLoad({ filter: /^/, namespace: 'required' }, () => ({
    contents: "module.exports = require('node:http');",
  }));
};

const { metafile } = await build({
  ...BUNDLE,
  entryPoints: ['cmd/plimsoll.ts'],
  outdir: 'dist',
  chunkNames: 'chunks/[name]-[hash]',
  splitting: true,
  format: 'esm',
  external: ['pg-native'],
  // node-fetch never uses this stand-in for Node's URL, and loading it makes Node 24 print a warning.
  alias: { 'whatwg-url': 'node:url' },
  plugins: [
    { name: 'pages', setup: ({ onLoad }) => onLoad({ filter: /\.html$/ }, pageModule) },
    { name: 're2', setup: ({ onLoad }) => onLoad({ filter: /node_modules.re2js./ }, re2OnDemand) },
    { name: 'http', setup: requireHttp },
  ],
  // Bundled CommonJS packages still call require() for Node's own modules.
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
  },
});

writeFileSync(
  'dist/THIRD-PARTY-LICENSES.txt',
  licencesOf(
    Object.keys({ ...metafile.inputs, ...re2.metafile.inputs, ...hasher.metafile.inputs }),
  ),
);

// The library leaves its dependencies to the program that uses it.
for (const [format, extension] of [
  ['esm', '.js'],
  ['cjs', '.cjs'],
]) {
  await build({
    entryPoints: ['src/index.ts'],
    outdir: `dist/library`,
    outExtension: { '.js': extension },
    bundle: true,
    // Keeps the database drivers unloaded until a check needs them; in CommonJS they are anyway.
    splitting: format === 'esm',
    packages: 'external',
    ...(format === 'cjs' && { define: { 'import.meta.url': '__filename' } }),
    format,
    platform: 'node',
    target: 'node20.18',
    logLevel: 'warning',
  });
}

// Its types are whole in these files, so nothing of the inside is promised with them.
const TYPED = [
  'index',
  'checks/check',
  ...['balancer', 'check', 'dispatcher/index', 'health-monitor', 'options'].map(
    (name) => `library/${name}`,
  ),
];
for (const name of TYPED) {
  const { outputText } = ts.transpileDeclaration(readFileSync(`src/${name}.ts`, 'utf8'), {});
  mkdirSync(dirname(`dist/library/${name}`), { recursive: true });
  writeFileSync(`dist/library/${name}.d.ts`, outputText);
  writeFileSync(`dist/library/${name}.d.cts`, outputText.replaceAll(".js';", ".cjs';"));
}

/** Makes a page one document, with the script and the style that it names; see src/observe/admin/html.d.ts. */
async function pageModule({ path }) {
  let html = readFileSync(path, 'utf8');
  const inline = async (tag, reference) => {
    const [element, file] = reference.exec(html);
    const { outputFiles } = await build({
      entryPoints: [join(dirname(path), file)],
      bundle: true,
      minify: true,
      write: false,
      logLevel: 'warning',
    });
    const [{ text }] = outputFiles;
    html = html.replace(element, () => `<${tag}>${text}</${tag}>`);
    return `${tag}-src 'sha256-${createHash('sha256').update(text).digest('base64')}'`;
  };
  const contentSecurityPolicy = [
    "default-src 'none'",
    await inline('style', /<link rel="stylesheet" href="(.+?)" \/>/),
    await inline('script', /<script src="(.+?)"><\/script>/),
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  ].join('; ');
  return { contents: JSON.stringify({ html, contentSecurityPolicy }), loader: 'json' };
}

function licencesOf(inputs) {
  const packages = inputs.flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []);
  return [...new Set(packages)]
    .sort()
    .map((folder) => {
      const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json')));
      const texts = readdirSync(folder)
        .filter((file) => /^(licen[cs]e|notice)/i.test(file))
        .map((file) => readFileSync(join(folder, file), 'utf8'));
      return [`==== ${name} ${version} (${license})`, ...texts].join('\n\n');
    })
    .join('\n\n');
}
