import { readFileSync } from 'node:fs';
import { machineClock as clock } from '../support/clock.js';
import { at, times } from '../support/lists.js';
import { freePorts } from '../support/ports.js';
import { Stage } from '../support/stage.js';
import { startApiServer } from './api-server.js';
import { writeCertificate } from '../support/certificate.js';
import { bundle } from './child.js';
import { Clients } from './clients/index.js';
import { countsLeft, defencesIn, type Defences } from './counts.js';
import { Coverage } from './coverage.js';
import { growth, type Census } from './growth.js';
import { Http2Coverage } from './http2-coverage.js';
import { judge } from './judge.js';
import type { Options } from './options.js';
import { Pod } from './pod/pod.js';
import { Reuse } from './reuse.js';
import { catchUp, lasting, playRound, type Scene } from './round.js';
import { writeFilterFiles } from './sidecar/filters.js';
import { PLAIN } from './sidecar/settings.js';
import { Sidecar } from './sidecar/sidecar.js';
import { Witness } from './witness.js';

const PODS = 4;
/** Fewer say too little of which filters act, and of how connections are reused. */
const MIN_ROUNDS = 2;
/** Idle connections to pods close well within this. What is held for longer has leaked. */
const LET_GO_MS = 8000;
/** Ends a run in which a process has stopped answering. */
const OVERTIME_MS = 180_000;

/** Totals so far, and what the sidecar held after the last round. */
export interface Progress extends Census, Defences {
  readonly rounds: number;
  readonly requests: number;
  readonly hidden: number;
  readonly excused: number;
  readonly coverage: string;
  readonly http2: string;
  readonly reuse: string;
}

export interface Result {
  /** None, if the soak has passed. */
  readonly findings: string[];
  /** The end of the sidecar's log. */
  readonly log: string;
}

/** Its processes and files go when this process exits. */
export async function soak(
  options: Options,
  onRound: (progress: Progress) => void,
): Promise<Result> {
  const scene = await setScene(options);
  const { witness, sidecar } = scene;
  clock.after(options.durationMs + OVERTIME_MS, () => witness.abort('a hang: the run did not end'));
  const findings = await Promise.race([
    playRounds(scene, options.durationMs, onRound),
    witness.aborted.then((reason) => [reason]),
  ]);
  return { findings, log: sidecar.output };
}

async function setScene({ seed, preload }: Options): Promise<Scene> {
  const [stage, witness] = [new Stage(), new Witness()];
  const api = await startApiServer(stage.folder);
  const certificate = await writeCertificate(stage);
  const program = bundle('pod/main.ts', stage.folder);
  const pods = await Promise.all(
    times(PODS, (index) => Pod.create(index, { program, seed, certificate, api, witness })),
  );
  const free = await freePorts(6);
  const ports = {
    proxy: at(free, 0),
    tls: at(free, 1),
    admin: at(free, 2),
    probes: at(free, 3),
    copies: at(free, 4),
    login: at(free, 5),
  };
  const sidecar = new Sidecar({
    stage,
    site: {
      ports,
      certificate,
      files: writeFilterFiles(stage),
      pods: pods.flatMap((pod) => pod.homes),
    },
    kubeconfig: api.kubeconfig,
    preload,
    witness,
  });
  const clients = {
    plain: new Clients({ port: ports.proxy }),
    secure: new Clients({ port: ports.tls, ca: readFileSync(certificate.cert) }),
  };
  return { seed, clients, pods, api, sidecar, witness };
}

/** Stops at the first round with a finding. */
async function playRounds(
  scene: Scene,
  durationMs: number,
  onRound: (progress: Progress) => void,
): Promise<string[]> {
  const { sidecar, witness } = scene;
  const findings = await catchUp(scene);
  const endMs = clock.now() + durationMs;
  const totals = { rounds: 0, requests: 0, hidden: 0, excused: 0 };
  const [coverage, http2, reuse] = [new Coverage(), new Http2Coverage(), new Reuse()];
  const tallies = [coverage, http2, reuse];
  let census = await sidecar.census();
  // The heap is compared with itself after the first round, when most code has run.
  let baseline = { ...census, heapBytes: Infinity };

  while (findings.length === 0 && (totals.rounds < MIN_ROUNDS || clock.now() < endMs)) {
    await playRound(totals.rounds++, scene);
    const evidence = witness.take();
    const verdicts = judge(evidence);
    for (const tally of tallies) tally.add(evidence);
    // Each census is of the same configuration.
    sidecar.reload(PLAIN);
    findings.push(
      ...verdicts.findings,
      ...(totals.rounds < MIN_ROUNDS ? [] : tallies.flatMap((tally) => tally.findings())),
      ...(await catchUp(scene)),
      ...(await lasting(LET_GO_MS, async () => countsLeft(await sidecar.metrics()))),
      ...(await lasting(LET_GO_MS, async () =>
        growth(baseline, (census = await sidecar.census())),
      )),
    );
    if (totals.rounds === 1) baseline = { ...baseline, heapBytes: census.heapBytes };
    totals.requests += evidence.outcomes.length;
    totals.hidden += verdicts.hidden;
    totals.excused += verdicts.excused;
    const summaries = { coverage: coverage.summary, http2: http2.summary, reuse: reuse.summary };
    onRound({ ...totals, ...summaries, ...census, ...defencesIn(await sidecar.metrics()) });
  }
  return findings.length > 0 ? findings : sidecar.stop();
}
