// How much work there is, and who does which.
//
// With delay, in each of five rounds a system provides up to 64 keys in 4 s, eight at a time, and looks them up. kad-dht
// does at least five, singly. Changes are timed one at a time, on 50 keys with a publisher in each region.
//
// On loopback, a latency gets 150 samples in a round, or as many as fit in 0.1 to 0.2 s, and at least one; p95 says
// little of so few. The DHTs have no cache to fill, so hyperdht does only the first 4,000 `zipf` lookups and kad-dht 20.
// `zipf` runs eight operations at a time and the rest one, whose after-effects may finish before the next.
// All scenarios run on loopback; `join`, `cold`, `warm` and `change` also with delay, and `floor` at 50 ms.
const CUPS = ['cup', 'baseline']
const INDEXES = [...CUPS, 'kad-dht', 'hyperdht']

/** libp2p's default time between two pings of a connection. */
export const PING_INTERVAL = 10_000

export const SYSTEMS = ['cup', 'kad-dht', 'hyperdht', 'gossipsub', 'gossipsub-mesh', 'floor']

/** The networks: over the ten regions, with the same delay on every link, and with none. */
export const PARTS = ['regions', 'delay', 'loopback']

/**
 * In the order in which they run. Those that count bytes or CPU rather than round trips run on loopback only. One that
 * is `apart` gets a network of its own, where no other work's upkeep disturbs it, and runs while the others grow.
 */
export const SCENARIOS = {
  join: { systems: INDEXES, parts: PARTS },
  idle: { systems: [...INDEXES, 'gossipsub'], parts: ['loopback'] },
  floor: { systems: ['floor'], parts: ['delay', 'loopback'] },
  cold: { systems: INDEXES, parts: PARTS, warmUp: true },
  warm: { systems: INDEXES, parts: PARTS, warmUp: true },
  change: { systems: [...CUPS, 'gossipsub', 'gossipsub-mesh'], parts: PARTS },
  zipf: { systems: INDEXES, parts: ['loopback'], warmUp: true },
  bulk: { systems: INDEXES, parts: ['loopback'], warmUp: true },
  refresh: { systems: ['cup'], parts: ['loopback'], apart: true },
  cached: { systems: ['cup'], parts: ['loopback'], apart: true }
}

/** Times are in ms. `least`, `most`, `budget` and `concurrency` are the limits of `sample`, for one round. */
const LOOPBACK = {
  rounds: 20,
  concurrency: 8,
  joins: 5,
  warmUp: { least: 3, most: 1000, budget: 2000 },
  samples: { least: 1, most: 150, budget: 150 },
  repeats: { least: 1, most: 150, budget: 100 },
  echoes: { least: 1, most: 15, budget: 20 },
  change: { publishers: 1, keys: 1, samples: { least: 2, most: 150, budget: 200 } },
  rest: 3000,
  zipf: { keys: 1000, lookups: 20_000, sampled: { 'kad-dht': 20, hyperdht: 4000 } },
  cached: { keys: 3000, rounds: 5 },
  bulk: 10_000,
  refresh: { keys: 10_000, ttl: 60_000 }
}

/** What a lookup or a change takes now depends on where its nodes are, so there are many keys and publishers. */
const DELAYED = {
  ...LOOPBACK,
  rounds: 5,
  slowWarmUp: { least: 3, most: 1000, budget: 12_000, concurrency: 32 },
  samples: { least: 5, most: 64, budget: 4000, concurrency: 8 },
  repeats: { least: 2, most: 150, budget: 1000 },
  echoes: { least: 2, most: 2, budget: 0 },
  change: { publishers: 10, keys: 50, samples: { least: 10, most: 10, budget: 0 } }
}

export const FULL = { sizes: [32, 64], loopback: LOOPBACK, delayed: DELAYED }

const FEW = { least: 2, most: 15, budget: 100 }
const LITTLE = {
  rounds: 2,
  concurrency: 8,
  joins: 1,
  warmUp: { least: 2, most: 50, budget: 200 },
  slowWarmUp: { least: 2, most: 50, budget: 200, concurrency: 32 },
  samples: FEW,
  repeats: FEW,
  echoes: FEW,
  change: { publishers: 1, keys: 1, samples: FEW },
  rest: 0,
  zipf: { keys: 20, lookups: 400, sampled: { 'kad-dht': 20 } },
  cached: { keys: 300, rounds: 1 },
  bulk: 200,
  refresh: { keys: 200, ttl: 6000 }
}

/** Proves the harness. Its figures say little. */
export const QUICK = {
  sizes: [8],
  loopback: LITTLE,
  delayed: { ...LITTLE, samples: { ...FEW, concurrency: 8 }, change: { publishers: 2, keys: 2, samples: FEW } }
}
