/**
 * The constants of `least-load`, each with what it buys. None is a setting. `npm run bench:simulation -- --ablate`
 * takes each rule out in turn, by changing its constant here, and fails if no fleet then does worse.
 */
export const TUNING = {
  // Service time.

  /** Differences under this are the process's own jitter, and would steer a fleet whose work takes a millisecond. */
  resolutionMs: 3,
  /** Each request ahead adds this share of a service time. It keeps our own queue from making a backend look slow. */
  crowding: 0.5,
  /** A service time is the mean of this many samples at most, which shows a small, lasting difference. */
  samples: 16,
  /** A difference counts beyond this many standard errors, so an even fleet is balanced by its requests alone. */
  chance: 2,
  /** Nor does one under this log ratio, so pods that differ little share light traffic. */
  leastSlowness: 0.3,
  /** A sample this many deviations from the mean starts it afresh, so a sudden change shows at once. */
  change: 3.8,
  /** The same for a pod's own estimate. It sees every request, and so more that stray by chance. */
  podChange: 5,
  /** The deviation of samples is taken to be at least this, as a log ratio. Constant work would make every blip a change. */
  leastNoise: 0.15,
  /** Each standard error of evidence keeps a slow backend out for e to this power times as long… */
  memoryGrowth: 0.8,
  /** …but for this many rounds at most, so that one that has recovered is found. */
  longestMemory: 200,
  /** The weight of a new sample in a running mean that has to follow change… */
  gain: 0.1,
  /** …and in one that has to hold still. */
  slowGain: 0.02,

  // The requests ahead.

  /** Our own requests count this many times, since other callers know what we know, and have done as we did. */
  ownWeight: 3,
  /** Other callers' count less: the figure is old, and all are acting on it. */
  othersWeight: 0.7,
  /** A reported service time that stays the same fades over this many rounds, since only a request can renew it. */
  reportMemory: 25,
  /** A pick compares this many backends at most, so its cost does not grow with the fleet. */
  candidates: 10,

  // Bare numbers.

  /** Numbers count as equal within this many times their own swing, which ends a stampede… */
  numberSwings: 6,
  /** …and within this share of their mean, which keeps one from starting. */
  numberShare: 0.5,
  /** A caller whose requests overlap has to send this many times as many alone before it follows the lowest again. */
  serialGrowth: 6,

  // Streams.

  /** An answer that is still open after this long is a stream, and nothing queues behind it. */
  streamMs: 1000,
  /** So is a request with no answer after this many typical latencies, if the backend serves others. */
  longPoll: 40,

  // Outliers.

  /** A backend this many times quicker than its idle peers may be giving empty answers, so its speed earns it nothing. */
  tooQuick: 5,
  /** A sound backend is taken to refuse this share of what its peers serve. It sets the weight of one refusal. */
  leastRefused: 0.01,
  /** A request that is served leaves this share of the evidence, so a backend that is mended is soon back. */
  forgiveness: 0.75,
  /** The wait of a throttled backend doubles with each strike up to this many, so it is still tried. */
  mostStrikes: 8,
  /** That wait is divided by the peers' strain to this power. Overloaded, they would answer nothing in time. */
  urgency: 10,

  // Declines.

  /** Declines for each request. More would gain little, and each costs a round trip. */
  declineShare: 0.24,
};
