export const HELP = `Plimsoll sends each request to the least-loaded pod of a Service,
and publishes its own pod's readiness from several checks at once.

Usage:
  plimsoll [run] [flags]       run the sidecar
  plimsoll validate [flags]    print every mistake in the configuration; opens no port
  plimsoll probe [URL...]      one readiness round: the URLs, else the configured checks
  plimsoll status              a running sidecar's readiness and backends, with reasons
      --admin ADDR             its admin port (default: as configured, or 127.0.0.1:7142)
      -c, --config FILE        its configuration, for that port and its token
      --json                   all of it, as /api/status gives it
      -w, --watch              again every second
  plimsoll prestop [flags]     send the running sidecar's callers elsewhere, as SIGUSR2 does
  plimsoll agent               only report this host's load, at /load_average/
      --listen ADDR            (default :7141)
      --report-source SOURCE   auto, cpu, sockets, loadavg or gauge
  plimsoll inject FILE         print Kubernetes YAML with the sidecar added; - is standard input
      --config FILE            for its ConfigMap (default: the one injected before, else empty)
      --image REF              (default: the one injected before, else plimsoll:VERSION)
      --only [KIND/]NAME       only this workload; repeats
      --wire                   also point the app and its Service at the sidecar
      --fail-if-none           exit 1 if no workload gets the sidecar
      --remove                 take it out again
  plimsoll sign PATH|URL       print a link that a route with signedLink lets pass
      -c, --config FILE        takes the secret and the form from the route
      --secret TEXT            without a file (or PLIMSOLL_LINK_SECRET)
      --form FORM              with that: hmac (default), nginx or nginx-expiring
      --expires TIME           such as 7d, or seconds since 1970 (default 1h)
      --client IP              for nginx-expiring
  plimsoll demo                the sidecar with embedded backends and traffic
      --duration TIME          end after TIME (such as 10s), with a summary
  plimsoll --help | --version

Flags of run, validate, probe and prestop:
  -c, --config FILE            YAML or JSON (or PLIMSOLL_CONFIG)
  --service NAME               balance over a Service, as name[.namespace][:port]; repeats
  --upstream NAME=ADDR,ADDR    balance over fixed servers; repeats
  --target URL                 the app, as the base of readiness paths
  --check PATH                 a path that must return 200 for the pod to be ready; repeats
  --readiness-timeout TIME     for a whole round of checks (default 800ms)
  --listen ADDR                the app's outgoing traffic (default 127.0.0.1:7140)
  --probes-listen ADDR         /readyz, /livez, /metrics and the rest (default :7141)
  --admin-listen ADDR          the status page and /api/ (default 127.0.0.1:7142)
  --log-level LEVEL            debug, info, warn, error or silent

Every single setting outside a list has a flag and a variable of that form:
shutdown.timeout is --shutdown-timeout and PLIMSOLL_SHUTDOWN_TIMEOUT.
Flags win over the environment, and the environment over the file.

Exit codes: 0 fine, 1 a check or the run failed, 2 usage or configuration.
`;
