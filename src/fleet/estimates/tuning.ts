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
  /** A sample this many deviations from the mean starts it afresh, so a sudden change shows at once. */
  change: 4.5,
  /** Chance explains this many deviations. A request that has waited longer shows a slow or frozen backend before any answer does. */
  chance: 2,
  /** The deviation of samples is taken to be at least this, as a log ratio. Constant work would make every blip a change. */
  leastNoise: 0.15,
  /** A difference under this log ratio is only a hint, so pods that differ little share light traffic. */
  leastSlowness: 0.3,
  /** Past slowness counts to this power, since part of it was other callers' queues, which have gone… */
  pastWeight: 0.5,
  /** …and in full at this many times what chance explains, or a slow pod that never queues would keep too much. */
  certain: 10,
  /** A backend that is clearly slow is tried again after this many rounds, so one that has recovered is found… */
  longMemory: 200,
  /** …and after this many if there is only a hint of that, or a report that stays the same. */
  shortMemory: 25,
  /** The weight of a new sample in a running mean that has to follow change… */
  gain: 0.1,
  /** …and in one that has to hold still. */
  slowGain: 0.02,

  // The requests ahead.

  /** Our own requests count this many times, since other callers know what we know, and have done as we did. */
  ownWeight: 3,
  /** Other callers' count less: the figure is old, and all are acting on it. */
  othersWeight: 0.5,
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
