// A provider's keys through a join, a leave, a crash and a restart of all members, with lookups throughout.
import { setTimeout as sleep } from 'node:timers/promises'
import { Fleet, sum } from './fleet.js'

const LOOKUP_EVERY = 50
/** Long enough for one of the directory's sweeps. */
const IDLE = 30_000
/** Under this share of a core, for two seconds, the entries have stopped moving. */
const QUIET = 0.3
const GIVE_UP = 600_000

/** Looks up a random key at a random member, again and again, until `stop` is called. */
function keepReading(fleet, keys) {
  const tally = { lookups: 0, wrong: 0, failed: 0, slowest: 0 }
  const open = []
  const timer = setInterval(() => {
    const member = fleet.members[Math.floor(Math.random() * fleet.members.length)]
    const began = performance.now()
    const judge = ([count]) => {
      // A member that we have ended owes no answer.
      if (count === null && !fleet.members.includes(member)) return
      tally.lookups++
      tally.slowest = Math.max(tally.slowest, performance.now() - began)
      if (count === null) tally.failed++
      else if (count !== 1) tally.wrong++
    }
    open.push(member?.call('lookup', [Math.floor(Math.random() * keys)]).then(judge, () => {}))
  }, LOOKUP_EVERY)
  return async () => {
    clearInterval(timer)
    await Promise.all(open)
    return tally
  }
}

/** The share of a core that all processes use together. */
async function load(fleet, period) {
  const before = sum(await fleet.each('cpu'))
  await sleep(period)
  return (sum(await fleet.each('cpu')) - before) / period
}

/** Until each key has its authority and its copies, and nothing moves. */
async function settle(fleet, keys, copies) {
  for (const deadline = performance.now() + GIVE_UP; performance.now() < deadline; ) {
    if ((await load(fleet, 2000)) > QUIET) continue
    await fleet.each('watchTurns', false)
    const stats = await fleet.each('stats')
    const [owned, copied] = ['directory', 'copies'].map((name) => sum(stats.map((each) => each[name])))
    if (owned === keys && owned + copied >= copies * keys) return
    await fleet.each('watchTurns', true)
  }
  throw new Error(`The entries had not settled after ${GIVE_UP / 1000} s`)
}

/** Yields a row for each step. */
export async function* churn({ keys, quick, ...options }) {
  const fleet = new Fleet(options)
  /** Each returns the members that it has ended. */
  const steps = {
    async Provide() {
      const failed = await fleet.provider.call('provide', { from: 0, to: keys })
      if (failed > 0) throw new Error(`${failed} provides failed`)
      return []
    },
    Join: () => fleet.join().then(() => []),
    async Leave() {
      const leaver = fleet.members.splice(1, 1)
      await leaver[0].call('stop')
      await leaver[0].end(true)
      return leaver
    },
    async Crash() {
      const victim = fleet.members.splice(1, 1)
      await victim[0].end()
      return victim
    },
    async 'Restart of all members'() {
      await fleet.restart()
      // Only the provider has seen the old processes end.
      await fleet.provider.call('lost')
      return []
    }
  }
  await fleet.start()
  await sleep(2000)
  for (const [name, step] of Object.entries(steps)) {
    await fleet.each('lost')
    await fleet.each('watchTurns', true)
    const began = performance.now()
    const stop = name === 'Provide' ? undefined : keepReading(fleet, keys)
    const ended = (await step()).map(({ peer }) => peer)
    await fleet.each('watchTurns', true)
    await settle(fleet, keys, 3)
    const seconds = (performance.now() - began) / 1000
    const { lookups = 0, wrong = 0, failed = 0, slowest = 0 } = (await stop?.()) ?? {}
    const lost = (await fleet.each('lost')).flat().filter(({ peer }) => !ended.includes(peer))
    for (const { peer, reason } of lost) console.error(`${name}: ${peer} was given up: ${reason}`)
    const turn = Math.max(...(await fleet.each('longestTurn')))
    const idle = name === 'Provide' && !quick ? 100 * (await load(fleet, IDLE)) : undefined
    yield { name, seconds, lookups, wrong, failed, slowest: slowest / 1000, givenUp: lost.length, turn, idle }
  }
  await fleet.stop()
}
