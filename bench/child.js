// One system at one size and delay, in a process of its own. It takes its job from run.js, and sends back each result.
import { once } from 'node:events'
import { link, tapTcp } from './link.js'
import { memory } from './measures.js'
import { change } from './scenarios/change.js'
import { cold, floor, roundTrip, warm, warmUp } from './scenarios/latency.js'
import { bulk, cached, refresh } from './scenarios/many-keys.js'
import { idle, join } from './scenarios/membership.js'
import { zipf } from './scenarios/zipf.js'

const MEASURES = { join, idle, floor, cold, warm, change, zipf, cached, bulk, refresh, roundTrip, warmUp }

process.on('disconnect', () => process.exit())
const [{ system, size, delay, seed, plan, scenarios }] = await once(process, 'message')
tapTcp()
const { default: Network } = await import(`./systems/${system}.js`)
const net = new Network(seed)

async function withoutDelay(work) {
  link.delay = 0
  try {
    return await work()
  } finally {
    link.delay = delay
  }
}

const run = { system, net, size, seed, plan, withoutDelay, baseline: await memory() }
const send = (message) => new Promise((resolve) => process.send(message, resolve))

async function measure(scenario) {
  await send({ starting: scenario })
  try {
    await send({ scenario, result: await MEASURES[scenario](run) })
  } catch (error) {
    await send({ scenario, error: `${error.name}: ${error.message}` })
  }
}

function growTo(count) {
  return withoutDelay(async () => {
    while (net.nodes.length < count) await net.add()
    await net.settle()
  })
}

if (scenarios.includes('join')) {
  await growTo(size - plan.joins)
  await measure('join')
}
await growTo(size)
// Before the warm-up, which leaves more keys in the faster systems.
if (scenarios.includes('idle')) await measure('idle')
await measure('roundTrip')
const rest = scenarios.filter((scenario) => scenario !== 'join' && scenario !== 'idle')
if (rest.length > 0 && net.lookup !== undefined) await measure('warmUp')
for (const scenario of rest) await measure(scenario)
process.exit()
