const OVERVIEW = `Plimsoll sends each request to the least-loaded pod of a Service,
and publishes its own pod's readiness from several checks at once.

Usage: plimsoll [COMMAND] [flags]

Before it runs:
  plimsoll demo       show the sidecar at work, with embedded backends and traffic
  plimsoll validate   print the mistakes and warnings of a configuration
  plimsoll doctor     try each thing that a configuration depends on
  plimsoll inject     print Kubernetes YAML with the sidecar added
  plimsoll sign       print a signed link

To run it:
  plimsoll run        run the sidecar; this is the default command
  plimsoll agent      only report this host's load
  plimsoll probe      run one round of readiness checks
  plimsoll prestop    send the sidecar's callers elsewhere, ahead of a stop

While it runs:
  plimsoll status     show readiness and backends, with reasons
  plimsoll tap        show live requests

plimsoll COMMAND --help has the flags and an example. plimsoll --version prints the version.
Exit codes: 0 fine, 1 a check or the run failed, 2 usage or configuration.
`;

const FILE = '  -c, --config FILE            YAML or JSON (or PLIMSOLL_CONFIG)';
const LIKE_RUN = 'It also takes the flags of plimsoll run.';
const ADMIN = `  --admin ADDR                 the sidecar's admin port (default: as configured, or 127.0.0.1:7142)
  -c, --config FILE            its configuration, for that port and its token`;

const COMMANDS: Readonly<Record<string, string>> = {
  run: `Usage: plimsoll [run] [flags]

Runs the sidecar. To try a configuration first, use plimsoll validate.

${FILE}
  --service NAME               balance over a Service, as name[.namespace][:port]; repeats
  --upstream NAME=ADDR,ADDR    balance over fixed servers; repeats
  --target URL                 the app, as the base of readiness paths
  --check PATH                 a path that must return 200 for the pod to be ready; repeats
  --readiness-timeout TIME     for a whole round of checks (default 800ms)
  --listen ADDR                the app's outgoing traffic (default 127.0.0.1:7140)
  --probes-listen ADDR         /readyz, /livez, /metrics and the rest (default :7141)
  --admin-listen ADDR          the status page and /api/ (default 127.0.0.1:7142)
  --log-level LEVEL            debug, info, warn, error or silent

Every setting that takes one value, outside lists and upstreams, has a flag and a variable:
shutdown.timeout is --shutdown-timeout and PLIMSOLL_SHUTDOWN_TIMEOUT.
Flags win over the environment, and the environment over the file.

Example:
  plimsoll --service orders --target http://127.0.0.1:8080 --check /healthz`,

  validate: `Usage: plimsoll validate [flags]

Prints every mistake and warning in a configuration. It opens no port and needs no cluster.

${FILE}
  --strict                     exit 2 for a warning too
  --offline                    pass over variables and files that only the pod has
  --print                      print the configuration with its defaults, and its secrets hidden

${LIKE_RUN}

Example:
  plimsoll validate --config plimsoll.yaml --offline --strict`,

  doctor: `Usage: plimsoll doctor [flags]

Tries credentials, permissions, Services, DNS, certificates, the app and each check, and says
how to mend what fails. It exits 1 if anything does. It can run beside a running sidecar.

${FILE}

${LIKE_RUN}

Example:
  kubectl exec POD -c plimsoll -- plimsoll doctor`,

  probe: `Usage: plimsoll probe [URL...] [flags]

Runs one round of readiness checks: the URLs, or else the configured ones. It exits 1 if one fails.

${FILE}
  --readiness-timeout TIME     for the whole round (default 800ms)

${LIKE_RUN}

Example:
  plimsoll probe http://127.0.0.1:8080/healthz tcp://127.0.0.1:9000`,

  status: `Usage: plimsoll status [flags]

Shows a running sidecar's readiness, routes and backends, with reasons.

${ADMIN}
  --json                       all of it, as /api/status gives it
  -w, --watch                  again every second
  -l, --selector LABELS        one table for all the pods that match, by your kubeconfig
  -n, --namespace NAME         with that (default: the kubeconfig's)
  -A, --all-namespaces         with that

Example:
  plimsoll status --selector app=shop`,

  tap: `Usage: plimsoll tap [flags]

Shows a running sidecar's requests as they end: each try, its time, and why its backend was chosen.

${ADMIN}
  --upstream NAME              only this upstream's; an inbound entry is inbound:PORT, by the app's port
  --status STATUS              only these, such as 404, 5xx or 400-499; repeats
  --slower-than TIME           only those that took this long, such as 250ms
  --json                       one JSON object for each request

Example:
  kubectl exec POD -c plimsoll -- plimsoll tap --upstream orders --status 5xx`,

  prestop: `Usage: plimsoll prestop [flags]

Sends a running sidecar's callers elsewhere, as SIGUSR2 does. Only a restart undoes that.

${ADMIN}

${LIKE_RUN}

Example:
  plimsoll prestop --admin 127.0.0.1:7142`,

  agent: `Usage: plimsoll agent [flags]

Reports this host's load at /load_average/, and does nothing else.

${FILE}
  --listen ADDR                (default :7141)
  --report-source SOURCE       auto, cpu, sockets, loadavg or gauge
  --report-process REGEX       for cpu: the command lines of the app's processes
  --report-gauge-url URL       for gauge: the app's Prometheus page
  --report-gauge-name NAME     for gauge: the metric
  --report-haproxy-listen ADDR also answer HAProxy's agent-check

Example:
  plimsoll agent --report-source cpu --report-process '^gunicorn'`,

  inject: `Usage: plimsoll inject FILE… [flags]

Prints Kubernetes YAML with the sidecar added. A FILE may be a folder, or - for standard input.

  --auto                       derive each workload's configuration, and wire it in
  --calls WORKLOAD=SERVICE,…   with that: Services that only its code names, or *; repeats
  -n, --namespace NAME         with that or --identity: where objects with no namespace will go
  -c, --config FILE            for its ConfigMap (default: the one injected before, else empty)
  --image REF                  (default: the one injected before, else plimsoll:VERSION)
  --only [KIND/]NAME           only this workload; repeats
  --wire                       also point the app and its Service at the sidecar; with --auto,
                               move the Services that had to wait for their pods
  --identity PROVIDER          mount an identity for mtls: secret[:NAME], cert-manager:ISSUER,
                               csi-spiffe, pod-certificate:SIGNER, or none
  --trust-domain NAME          with cert-manager (default cluster.local)
  --trust-bundle CONFIGMAP     take ca.crt from it, and not from the provider
  --fail-if-none               exit 1 if no workload gets the sidecar
  --remove                     take it out again

Example:
  plimsoll inject --auto manifests/ --image "$IMAGE" | kubectl apply -f -`,

  sign: `Usage: plimsoll sign PATH|URL [flags]

Prints a link that a route with signedLink lets pass.

  -c, --config FILE            takes the secret and the form from the link's route
  --secret TEXT                without a file (or PLIMSOLL_LINK_SECRET)
  --form FORM                  with that: hmac (default), nginx or nginx-expiring
  --expires TIME               such as 7d, or seconds since 1970 (default 1h)
  --client IP                  for nginx-expiring

Example:
  plimsoll sign https://shop.example/files/report.pdf --config plimsoll.yaml --expires 7d`,

  demo: `Usage: plimsoll demo [flags]

Runs the real sidecar over embedded backends, with traffic and faults. It needs no cluster.

  --duration TIME              end after this time, with a summary

Example:
  plimsoll demo --duration 10s`,
};

export function helpFor(command = ''): string {
  return Object.hasOwn(COMMANDS, command) ? `${COMMANDS[command] ?? ''}\n` : OVERVIEW;
}
