import { once } from 'node:events';
import { renameSync } from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { json, text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { IMAGE_ENV } from '../../support/image.js';
import { HOST } from '../../support/ports.js';
import { locate } from '../../support/programs.js';
import type { Stage } from '../../support/stage.js';
import { bundle, Child } from '../child.js';
import type { Census } from '../growth.js';
import type { Span } from '../stalls.js';
import type { Witness } from '../witness.js';
import { EDITION_FIELD, PLAIN, settingsOf, type Site, type Variation } from './settings.js';

export interface SidecarContext {
  readonly stage: Stage;
  readonly site: Site;
  readonly kubeconfig: string;
  readonly preload: string | undefined;
  readonly witness: Witness;
}

interface Status {
  readonly upstreams: { name: string; backends: { address: string }[] }[];
}

/** The built command, as its own process. */
export class Sidecar {
  #edition = 0;
  #stopping = false;
  readonly #child: Child<{ stall: Span }>;

  constructor(private readonly context: SidecarContext) {
    const { stage, kubeconfig, preload, witness } = context;
    const modules = [bundle('sidecar/preload.ts', stage.folder), ...(preload ? [preload] : [])];
    const imports = modules.map((file) => `--import=${pathToFileURL(file).href}`);
    const args = [
      '--expose-gc',
      ...imports,
      locate('plimsoll'),
      '--config',
      this.#writeEdition(PLAIN),
    ];
    const env = { ...IMAGE_ENV, KUBECONFIG: kubeconfig, HOME: stage.folder };
    this.#child = new Child(args, env, witness.hear);
    void this.#child.ended.then((end) => {
      if (!this.#stopping) witness.abort(`a crash: the sidecar ended with ${end}`);
    });
  }

  get output(): string {
    return this.#child.output.stdout + this.#child.output.stderr;
  }

  /** The file changes in any case, so a signal makes two reloads race. */
  reload(variation: Variation, withSignal = false): void {
    this.#writeEdition(variation);
    if (withSignal) this.#child.signal('SIGHUP');
  }

  /** A file that the sidecar must refuse, and go on. */
  misconfigure(): void {
    this.#replaceFile({ upstreams: { http: { policy: 'none such' } } });
    this.#child.signal('SIGHUP');
  }

  setFrozen(frozen: boolean): void {
    this.#child.signal(frozen ? 'SIGSTOP' : 'SIGCONT');
  }

  async hasReloaded(): Promise<boolean> {
    const response = await ask(this.context.site.ports.proxy, '/');
    return response.resume().headers[EDITION_FIELD] === String(this.#edition);
  }

  async backendsOf(upstream: string): Promise<string[]> {
    const { upstreams } = (await json(
      await ask(this.context.site.ports.admin, '/api/status'),
    )) as Status;
    return (
      upstreams.find(({ name }) => name === upstream)?.backends.map(({ address }) => address) ?? []
    );
  }

  async metrics(): Promise<string> {
    return text(await ask(this.context.site.ports.probes, '/metrics'));
  }

  /** When this resolves, all its stalls so far have been heard. */
  census(): Promise<Census> {
    return this.#child.ask({});
  }

  /** Gives findings. Node writes its warnings, as of too many listeners, to standard error. */
  async stop(): Promise<string[]> {
    this.#stopping = true;
    this.#child.signal('SIGTERM');
    const end = await this.#child.ended;
    const { stderr } = this.#child.output;
    return end === 0 && stderr === '' ? [] : [`an unclean stop: it ended with ${end}\n${stderr}`];
  }

  #writeEdition(variation: Variation): string {
    return this.#replaceFile(settingsOf(++this.#edition, variation, this.context.site));
  }

  #replaceFile(settings: object): string {
    const { stage } = this.context;
    const file = join(stage.folder, 'plimsoll.json');
    renameSync(stage.write('next.json', JSON.stringify(settings)), file);
    return file;
  }
}

async function ask(port: number, path: string): Promise<IncomingMessage> {
  const request = get({ host: HOST, port, path, agent: false }).on('error', () => undefined);
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  return response;
}
