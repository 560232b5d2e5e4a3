import { seededRandom } from '../../src/sim/virtual-clock.ts'
import { Faults, LONGEST } from './faults.js'
import { KEYS, Traffic } from './traffic.js'

const HARMLESS = [
  'join',
  'joinMany',
  'joinWithOtherOptions',
  'joinWithWrongClock',
  'resetStreams',
  'delay',
  'slowUplink'
]
/** What happens to providers, and takes no member away. */
const OF_PROVIDERS = ['restartUnderAnotherClock', 'changeKindAndDie', 'manyDeaths']
/** Each of these takes away at most two holders without a handover. */
const TOLERATED = [
  ...['leave', 'leaveMany', 'crash', 'crashTwo', 'crashOwnerAndHeir', 'crashInHandover', 'freeze', 'sleep'],
  ...['goOffline', 'goOffline', 'rejectingFirewall', 'stepClock', 'joinBehindNat', 'breakLink']
]
const LOSSES = [
  'crashMany',
  'crashHolders',
  'restartEveryone',
  'recallLargeProvider',
  'recallLargeProvider',
  'partition'
]
const ANYTHING = [
  ...HARMLESS,
  ...OF_PROVIDERS,
  ...TOLERATED,
  'crashMany',
  'crashHolders',
  'restartEveryone',
  'partition',
  'partition'
]

/** Small enough to fill under this traffic. */
const SMALL_LIMITS = [
  { memory: { wills: 3, recalls: 1024 } },
  { memory: { wills: 3, recalls: 2 } },
  { memory: { wills: 1024, recalls: 2 } },
  { limits: { directoryBytes: 12_000 } },
  { limits: { cacheKeys: 6 } },
  { limits: { cacheBytes: 10_000 } },
  { limits: { interest: 12 } },
  { limits: { pendingRequests: 8 } },
  { limits: { queuedUpdates: 8 }, capacity: 1 },
  { can: { maxLinks: 7 } },
  { can: { maxClients: 1 } }
]

const FAULTS_FOR = 60_000

/** The times and the faults of each kind of seed. */
const PLANS = {
  /** One fault at a time, with at most two holders lost. */
  tolerated: (at) => [
    ...at(4, HARMLESS),
    ...at(1, OF_PROVIDERS),
    ...[3000, 31_000, 59_000].map((time) => [time, TOLERATED])
  ],
  /** One great loss in an overlay that is otherwise well, so that few allowances apply. */
  loss: (at) => [...at(2, HARMLESS), ...at(1, OF_PROVIDERS), ...at(1, LOSSES, FAULTS_FOR / 2)],
  anything: (at) => at(12, ANYTHING)
}
const KINDS = ['tolerated', 'anything', 'tolerated', 'loss', 'tolerated', 'anything', 'loss']

/**
 * The script of a seed: an overlay under load and random faults. Entries outlive the faults, so that no refresh covers
 * up a loss, except on every fourth seed, whose lifetimes are short. Every fifth seed has a small limit.
 */
export function generate(seed) {
  const random = seededRandom(seed + 2 ** 29)
  const pick = (list) => list[Math.floor(random() * list.length)]
  const { limits, memory, capacity, can: links } = seed % 5 === 2 ? pick(SMALL_LIMITS) : {}
  const settings = {
    seed,
    latency: random() < 0.3 ? 'regions' : 1 + random() * 30,
    handshakes: random() < 0.8,
    // From a phone's uplink to no limit.
    bandwidth: pick([125, 1250, Infinity]),
    can: { dimensions: pick([1, 2, 2, 2, 3]), longLinks: random() < 0.7 },
    cup: { limits, ...(memory && { memory }) }
  }
  const at = (count, names, period = FAULTS_FOR) => Array.from({ length: count }, () => [random() * period, names])
  const kind = KINDS[seed % KINDS.length]
  const plan = PLANS[kind](at).map(([time, names]) => [time, pick(names)])
  if (memory?.wills < 8) plan.push([random() * FAULTS_FOR, 'manyDeaths'])
  // Small overlays have the most corner cases; every twenty-fifth has room for long paths.
  const size = 4 + Math.floor(random() * 9) + (seed % 25 === 24 ? 28 : 0)

  function play(stage) {
    const traffic = new Traffic(stage, { ttl: seed % 4 === 3 ? 30_000 : 240_000 })
    const faults = new Faults(stage, traffic)
    stage.onSend = (from, to, message) => faults.onSend(from, to, message)
    // The founder has room for everyone, so that there is always a way in.
    for (let count = 0; count < size; count++)
      stage.add(count === 0 ? {} : { can: links, cup: count % 3 === 1 && capacity ? { capacity } : {} })
    const client = stage.add({ client: true })
    // Most keys have providers that are likely to stay, so that few faults can excuse an empty answer. Where
    // faults don't pile up, one key has none, and so is empty at times.
    traffic.anchor(stage.nodes[0], kind === 'anything' ? KEYS : KEYS.slice(0, 7))
    traffic.anchor(stage.nodes[1], KEYS.slice(0, 5))
    if (kind === 'anything') traffic.anchor(stage.nodes[2], KEYS.slice(2))
    traffic.anchor(client, KEYS.slice(3, 7))
    stage.wait(5000)
    traffic.spread(20, 2000)
    traffic.spread(260, FAULTS_FOR + LONGEST)
    for (const [time, name] of plan) stage.after(time, () => faults[name]())
    stage.wait(FAULTS_FOR + LONGEST)
    // A last survivor whose fellows all fell silent stays cut off until someone calls.
    if (stage.members.length === 1) faults.join({ client: false })
    // Once the faults are over, no allowance is left for a cache that they have cut loose from its tree.
    const changeAndRead = () => {
      const [node, key] = [stage.pick(stage.running), stage.pick(KEYS)]
      if (node !== undefined) traffic.provide(node, key, {}, () => traffic.spread(12, 4000, () => traffic.read([key])))
    }
    stage.after(40_000, () => traffic.spread(20, 50_000, changeAndRead))
  }
  return { settings, play }
}
