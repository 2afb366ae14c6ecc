const MIB = 1 << 20;

/** A limit with 1,000 MiB of room, whose use a test sets as a `share` of that. A collection frees `garbage`. */
export function fakeLimit() {
  const gauge = {
    baselineBytes: 0,
    share: 0,
    garbage: 0,
    heapShare: 0,
    collections: 0,
    read: () => ({
      usedBytes: (gauge.share + gauge.garbage) * 1000 * MIB,
      peakBytes: 0,
      heapShare: gauge.heapShare,
    }),
    collect(kind) {
      if (kind !== 'major') return;
      gauge.collections++;
      gauge.garbage = 0;
    },
  };
  return { bytes: 1000 * MIB, gauge };
}
