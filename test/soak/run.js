import { judge } from '../judge/judge.js'
import { describeViolation } from '../judge/report.js'
import { checkCopies, checkDrained, checkOverlay, checkTrees } from '../support/invariants.js'
import { Stage } from './stage.js'
import { KEYS } from './traffic.js'

/** Long enough for any merge, and for every former holder to have let go of its copies. */
const CALM = 100_000
/** Shorter than the defaults, so that the state drains sooner. */
const TIMERS = { replayWindow: 60_000, idleTimeout: 45_000 }
/** Several times what the largest run sends. A storm of messages fails its run before it fills the memory. */
const MAX_MESSAGES = 400_000

class Storm extends Error {}

/**
 * Plays a script, `{ settings, play(stage) }`, and then lets the overlay come to rest while its keys are read. The judge
 * has the history, and after that the overlay's structure is checked.
 *
 * `trace(time, from, to, message)` sees each message. The result has the
 * `history`, the judge's `violations` and `tally`, a `failure` in one line if there is one, and a `digest` of every
 * message, which a replay must match.
 */
export function run({ settings, play }, { trace, structure = true } = {}) {
  const stage = new Stage({ ...settings, cup: { ...TIMERS, ...settings?.cup } })
  const { clock, history } = stage
  let [digest, sent] = [0, 0]
  stage.network.onSend = (from, to, _protocol, message) => {
    digest = (Math.imul(digest, 31) + Math.round(clock.now() * 1000) + message.type.length) | 0
    if (++sent > MAX_MESSAGES)
      throw new Storm(`over ${MAX_MESSAGES} messages were sent, the last a ${message.notice?.type ?? message.type}`)
    stage.onSend?.(from, to, message)
    trace?.(clock.now(), from, to, message)
  }
  const attempt = (step) => {
    try {
      step()
      return undefined
    } catch (error) {
      const kind = error instanceof Storm ? 'storm' : error.code === 'ERR_ASSERTION' ? 'structure' : 'exception'
      return `${kind} at ${Math.round(clock.now())} ms: ${kind === 'exception' ? error.stack : error.message}`
    }
  }

  const broken = attempt(() => {
    play(stage)
    readWhileCalm(stage)
  })
  const { violations, tally } = judge(history)
  // A wrong answer says more than a slow one.
  const worst = violations.find(({ kind }) => kind === 'answer') ?? violations[0]
  const failure =
    broken ?? (worst ? `${worst.kind} ${describeViolation(worst)}` : attempt(() => structure && checkStructure(stage)))
  return { history, violations, tally, failure, digest, sent }
}

/** Reads keys at random, and at the end each key once more, and the shared ones at every node. */
function readWhileCalm(stage) {
  const keys = [...new Set(stage.history.writes.map(({ key }) => key))]
  const read = (key, node = stage.pick(stage.running)) => node !== undefined && stage.lookup(node, key)
  const shared = keys.filter((key) => KEYS.includes(key))
  for (let count = 0; count < 60; count++) {
    stage.after(stage.random() * CALM, () => read(stage.pick(count % 2 === 0 && shared.length > 0 ? shared : keys)))
  }
  stage.wait(CALM)
  for (const key of keys) for (const node of shared.includes(key) ? stage.running : [undefined]) read(key, node)
  stage.clock.runUntil(() => stage.history.lookups.at(-1)?.ended < Infinity, 20_000)
  stage.wait(3000)
}

/** What no answer shows: the zones tile the space, the trees and copies are whole, and all state drains. */
function checkStructure(stage) {
  const { world, clock, history } = stage
  const isFull = history.runs.some(({ options }) => options.limits?.directoryBytes !== undefined)
  const keys = [...new Set([...KEYS, ...history.writes.slice(0, 8).map(({ key }) => key)])]
  checkOverlay(world, keys)
  // Under a small limit, subscriptions never stop ending and beginning.
  const churning = history.runs.some(({ options }) => options.limits !== undefined)
  // An idle subscription may be ending at any one moment, and its clear-bit waits a second at each hop.
  for (const key of churning ? [] : keys)
    eventually(clock, () => checkTrees(world, [key]), 700, 15 + world.members.length)
  if (!isFull) eventually(clock, () => checkCopies(world, keys), 700, 4)
  for (const { stop } of stage.watches) stop()
  for (const { process, provided } of stage.live) for (const key of provided) process.withdraw(key, () => {})
  clock.advance(TIMERS.idleTimeout)
  eventually(clock, () => checkDrained(world), 30_000, 18)
}

function eventually(clock, check, step, tries) {
  for (let left = tries; left > 1; left--) {
    try {
      return check()
    } catch {
      clock.advance(step)
    }
  }
  return check()
}
