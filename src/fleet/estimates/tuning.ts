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
  /**
   * The exponent on a measured slowdown. It is under 1, since part of the slowdown was other
   * callers' queues, which have since drained.
   */
  pastWeight: 0.5,
  /**
   * A slowdown this many times what noise explains counts in full. Otherwise a slow pod that never
   * queues would keep too much traffic.
   */
  certain: 10,
  /** A clearly slow backend is tried again after this many rounds, in case it has recovered. */
  longMemory: 200,
  /** The same, for a backend that is only slightly slow, or whose report has stopped changing. */
  shortMemory: 25,
  /** The weight of a new sample in a moving average that has to follow change. */
  gain: 0.1,
  /** The same, in a moving average that has to be stable. */
  slowGain: 0.02,

  // The requests ahead.

  /** Our own requests count this many times, since other callers know what we know, and have done as we did. */
  ownWeight: 3,
  /** Other callers' requests count less: the figure is stale, and every caller is acting on it. */
  othersWeight: 0.5,
  /** A pick compares this many backends at most, so its cost does not grow with the fleet. */
  candidates: 10,

  // Bare numbers.

  /**
   * Reported numbers count as equal within this many times their own deviation, which ends a
   * stampede on the lowest.
   */
  numberSwings: 6,
  /** They also count as equal within this share of their mean, which prevents a stampede. */
  numberShare: 0.5,
  /**
   * After its requests overlap, a caller needs a run of lone requests this many times longer before
   * it counts as serial, and follows the lowest number again.
   */
  serialGrowth: 6,

  // Streams.

  /** An answer that is still open after this long is a stream, and nothing queues behind it. */
  streamMs: 1000,
  /** So is a request with no answer after this many typical latencies, if the backend serves others. */
  longPoll: 40,

  // Outliers.

  /** A backend this many times quicker than its idle peers may be giving empty answers, so its speed earns it nothing. */
  tooQuick: 5,
  /**
   * A healthy backend is assumed to refuse this share of the requests that its peers serve. It sets
   * the weight of one refusal.
   */
  leastRefused: 0.01,
  /** Each served request keeps this share of the evidence, so a repaired backend is soon back. */
  forgiveness: 0.75,
  /**
   * A throttled backend's back-off doubles with each strike up to this many, so it is still tried.
   */
  mostStrikes: 8,
  /**
   * That back-off is divided by the peers' overload factor to this power: overloaded peers need the
   * help, or they would answer nothing in time.
   */
  urgency: 10,

  // Declines.

  /**
   * The target number of declines per request. More would gain little, and each costs a round trip.
   */
  declineShare: 0.24,
};
