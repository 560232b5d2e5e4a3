// One system's network, in a process of its own. It takes one step at a time, when `contestant.js` says so.
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { acrossRegions } from '../src/sim/regions.ts'
import { link, tapTcp } from './link.js'
import { memory } from './measures.js'
import { change } from './scenarios/change.js'
import { cold, floor, roundTrip, warm, warmUp } from './scenarios/latency.js'
import { bulk, cached, refresh } from './scenarios/many-keys.js'
import { idle, join } from './scenarios/membership.js'
import { zipf } from './scenarios/zipf.js'

/**
 * Each prepares its work, and gives `round(index)`, which does a part of it, `sum(rounds)`, which makes a result of any
 * number of those, and perhaps a last `check()`. One that times nothing gives its result at once.
 */
const SCENARIOS = { join, idle, floor, cold, warm, change, zipf, cached, bulk, refresh, roundTrip, warmUp }
/** Over slow links, a node that is only there to make up the numbers starts so many ms after the last. */
const STAGGER = 1500

process.on('disconnect', () => process.exit())
const [job] = await once(process, 'message')
const { system, size, delay, plan } = job
tapTcp()
const { default: Network } = await import(`./systems/${system}.js`)
const net = new Network(job)

const nodes = Array.from({ length: size }, (_, node) => node)
const delays = delay === 0 ? undefined : delay === 'regions' ? acrossRegions() : () => delay
// Naming the nodes in order deals them out over the regions in order.
const longest = Math.max(...nodes.flatMap((from) => nodes.map((to) => delays?.(from, to) ?? 0)))
link.delay = delays

/** Waits until what is on its way has arrived. */
const drain = () => (link.delay === undefined ? undefined : sleep(2 * longest))

/** Does work that is not measured, without delay if the system allows. The work is given the limits of a warm-up. */
async function untimed(work) {
  if (delays !== undefined && net.measuresLinks) return work(plan.slowWarmUp)
  const before = link.delay
  link.delay = undefined
  try {
    return await work(plan.warmUp)
  } finally {
    link.delay = before
  }
}

/** Starts a node. One that can take calls before it has joined comes with the promise `joined`. */
async function add() {
  link.newest = net.nodes.length
  return (await net.add()) ?? {}
}

const run = { ...job, net, add, drain, untimed, baseline: await memory() }
let work
let rounds

const STEPS = {
  grow: (count) =>
    untimed(async () => {
      const joins = []
      while (net.nodes.length < count) {
        const { joined } = await add()
        joins.push(joined)
        await (link.delay === undefined ? joined : Promise.race([joined, sleep(STAGGER)]))
      }
      await Promise.all(joins)
      await net.settle()
    }),
  async prepare(scenario) {
    rounds = []
    work = await SCENARIOS[scenario](run)
    return work?.round === undefined ? 0 : (work.rounds ?? plan.rounds)
  },
  async round() {
    rounds.push(await work.round(rounds.length))
  },
  async finish() {
    if (rounds.length === 0) return work
    return { ...work.sum(rounds), ...(await work.check?.()), rounds: rounds.map((round) => work.sum([round])) }
  }
}

process.on('message', async ({ step, argument }) => {
  net.resting = false
  const reply = await STEPS[step](argument).then(
    (value) => ({ value }),
    (error) => ({ error: `${error.name}: ${error.message}` })
  )
  net.resting = delay === 0
  process.send(reply)
})
process.send({})
