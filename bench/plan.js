// How much work there is, and who does which.
const INDEXES = ['cup', 'kad-dht', 'hyperdht']

/** libp2p's default time between two pings of a connection. */
export const PING_INTERVAL = 10_000

/** In the order in which they run: CUP's close rivals are the nearest to it in time. */
export const SYSTEMS = ['kad-dht', 'hyperdht', 'gossipsub', 'cup', 'gossipsub-mesh', 'floor']

/**
 * In the order in which they run. Those that count bytes or CPU rather than round trips run without delay only. One that
 * is `apart` gets a network of its own, where no earlier work's upkeep disturbs it.
 */
export const SCENARIOS = {
  join: { systems: INDEXES, delayed: true },
  idle: { systems: [...INDEXES, 'gossipsub'], delayed: false },
  floor: { systems: ['floor'], delayed: true },
  cold: { systems: INDEXES, delayed: true },
  warm: { systems: INDEXES, delayed: true },
  change: { systems: ['cup', 'gossipsub', 'gossipsub-mesh'], delayed: true },
  zipf: { systems: INDEXES, delayed: false },
  bulk: { systems: INDEXES, delayed: false },
  refresh: { systems: ['cup'], delayed: false },
  cached: { systems: ['cup'], delayed: false, apart: true }
}

/** Times are in ms. `least`, `most` and `budget` are the limits of `sample`. */
export const FULL = {
  sizes: [32, 64],
  concurrency: 8,
  joins: 5,
  warmUp: { least: 3, most: 1000, budget: 2500 },
  samples: { least: 12, most: 3000, budget: 6000 },
  echoes: { least: 10, most: 300, budget: 1000 },
  rest: 3000,
  zipf: { keys: 1000, lookups: 20_000, sampled: 20 },
  cached: { keys: 3000, rounds: 5 },
  bulk: { least: 12, most: 10_000, budget: 5000 },
  refresh: { keys: 10_000, ttl: 60_000 }
}

/** Proves the harness. Its figures say little. */
export const QUICK = {
  sizes: [8],
  concurrency: 8,
  joins: 1,
  warmUp: { least: 2, most: 50, budget: 200 },
  samples: { least: 4, most: 30, budget: 300 },
  echoes: { least: 3, most: 30, budget: 100 },
  rest: 0,
  zipf: { keys: 20, lookups: 400, sampled: 20 },
  cached: { keys: 300, rounds: 1 },
  bulk: { least: 5, most: 200, budget: 300 },
  refresh: { keys: 200, ttl: 6000 }
}
