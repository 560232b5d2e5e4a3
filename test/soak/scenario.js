import assert from 'node:assert/strict'
import { checkCopies, checkDrained, checkOverlay, checkTrees } from '../support/invariants.js'
import { World } from '../support/world.js'
import { Faults, LONGEST } from './faults.js'
import { KEYS, Workload } from './workload.js'

const HARMLESS = ['join', 'joinMany', 'joinWithOtherOptions', 'joinWithWrongClock', 'resetStreams', 'delay']
/** Each of these takes away at most two holders without a handover. */
const WITHIN_GUARANTEE = [
  'leave',
  'leaveMany',
  'crash',
  'crashTwo',
  'crashOwnerAndHeir',
  'crashInHandover',
  'freeze',
  'sleep',
  'goOffline',
  'stepClock',
  'joinBehindNat',
  'breakLink'
]
const ANYTHING = [
  ...HARMLESS,
  ...WITHIN_GUARANTEE,
  'crashMany',
  'crashMany',
  'restartEveryone',
  'partition',
  'partition'
]

const FAULTS_FOR = 60_000
const CALM = 45_000
const REPLAY_WINDOW = 60_000
const IDLE_TIMEOUT = 45_000
/** Many times what the largest run sends. A storm of messages fails its seed before it fills the memory. */
const MAX_MESSAGES = 1_000_000

/**
 * One seeded run: an overlay under load and faults, then calm, then the checks. It throws if one fails.
 *
 * An even seed loses at most two holders of an entry at a time. An odd seed piles up anything. Every answer on every
 * seed is judged. Entries outlive the run's checks, so that no refresh covers up a loss, except on every fourth seed,
 * whose lifetimes are short.
 *
 * `tamper(node)` may break each node. Returns a digest of every message sent, which a replay must match.
 */
export function runScenario(seed, { tamper, trace } = {}) {
  const strict = seed % 2 === 0
  const ttl = seed % 4 === 3 ? 30_000 : 240_000
  const world = new World({ seed, cup: { replayWindow: REPLAY_WINDOW, idleTimeout: IDLE_TIMEOUT } })
  const { clock } = world
  world.options.can = { dimensions: world.pick([1, 2, 2, 2, 3]), longLinks: clock.random() < 0.7 }
  const start = world.start.bind(world)
  world.start = (options) => {
    // Two sides whose every acquaintance has gone can find each other only through a bootstrap peer that stays.
    const anchored = options === undefined && world.nodes.length > 0 ? { can: { bootstrap: ['n0'] } } : options
    const node = start(anchored)
    tamper?.(node)
    return node
  }

  const faults = new Faults(world)
  let digest = 0
  let sent = 0
  world.network.onSend = (from, to, _protocol, message) => {
    digest = (Math.imul(digest, 31) + Math.round(clock.now() * 1000) + message.type.length) | 0
    if (++sent > MAX_MESSAGES) assert.fail(`over ${MAX_MESSAGES} messages were sent`)
    faults.onSend(from, to, message)
    trace?.(clock.now(), from, to, message)
  }
  const workload = new Workload(world, faults, { ttl, lossy: !strict })
  const at = (time, action) => clock.after(time, action)

  try {
    // Small overlays have the most corner cases; every twenty-fifth has room for long paths.
    world.grow(4 + Math.floor(clock.random() * 9) + (seed % 25 === 24 ? 28 : 0))
    for (let step = 0; step < 250; step++) at(clock.random() * FAULTS_FOR, () => workload.step())
    for (let step = 0; step < 30; step++) at(clock.random() * 2000, () => workload.step())
    const inflict = (names) => () => faults[world.pick(names)]()
    for (let count = 0; count < (strict ? 4 : 12); count++) {
      at(clock.random() * FAULTS_FOR, inflict(strict ? HARMLESS : ANYTHING))
    }
    if (strict) for (const time of [3000, 31_000, 59_000]) at(time, inflict(WITHIN_GUARANTEE))
    clock.advance(FAULTS_FOR + LONGEST)
    // A last survivor whose fellows all fell silent stays cut off until someone calls.
    if (world.members.length === 1) faults.join({ client: false })
    clock.advance(CALM + (strict ? 0 : 30_000))

    workload.check()
    checkOverlay(world, KEYS)
    // An idle subscription may be ending at any one moment, and its clear-bit waits a second at each hop.
    for (const key of KEYS) eventually(clock, () => checkTrees(world, [key]), 700, 15 + world.members.length)
    eventually(clock, () => checkCopies(world, KEYS))
    workload.end()
    clock.advance(IDLE_TIMEOUT)
    eventually(clock, () => checkDrained(world), 30_000, 18)
    return digest
  } catch (error) {
    error.message = `Seed ${seed}, at ${Math.round(clock.now())} ms: ${error.message}\n${faults.log.join('\n')}`
    error.world = world
    throw error
  }
}

function eventually(clock, check, step = 700, tries = 4) {
  for (let left = tries; ; left--) {
    try {
      return check()
    } catch (error) {
      if (left === 1) throw error
      clock.advance(step)
    }
  }
}
