import { setTimeout as sleep } from 'node:timers/promises'
import { createTestnet } from '../../src/testnet.ts'
import { judge } from '../../test/faults/report.js'
import { liveBytes, mebibytes } from './heap.js'

const SIZES = [10_000, 100_000]
const WARM_UP = 3000
const LOOKUPS_AT_ONCE = 1000
/** Linear is 1. Quadratic would be 10. */
const MAX_RATIO = 1.5

/** CPU time in microseconds, which other work on the machine distorts less than the time on the clock. */
async function cpuTime(action) {
  const before = process.cpuUsage()
  await action()
  const { user, system } = process.cpuUsage(before)
  return user + system
}

/** A join is over when the copies have moved too, which is later than the joiner is ready. */
async function quiet({ nodes }) {
  for (let before, sent = 0; sent !== before; await sleep(1000)) {
    before = sent
    sent = nodes.reduce((sum, { services }) => sum + services.cup.stats().messagesSent, 0)
  }
}

/** What one key costs in a network of three members and a client, and then when a fourth member joins. */
async function measure(count) {
  const net = await createTestnet({ nodes: 3 })
  const [provider, reader] = [net.nodes[0], await net.add({ can: { mode: 'client' } })].map((node) => node.services.cup)
  const keys = Array.from({ length: count }, (_, index) => `key ${index}`)
  const empty = await liveBytes()
  const provide = await cpuTime(() => Promise.all(keys.map((key) => provider.provide(key, { ttl: 3_600_000 }))))
  const queue = keys.values()
  const read = async () => {
    for (const key of queue) if ((await reader.lookup(key)).length !== 1) throw new Error(`${key} was not found`)
  }
  const lookup = await cpuTime(() => Promise.all(Array.from({ length: LOOKUPS_AT_ONCE }, read)))
  const memory = (await liveBytes()) - empty
  const join = await cpuTime(async () => {
    await net.add({ can: { joinTimeout: 300_000 } })
    await quiet(net)
  })
  await net.stop()
  return { provide: provide / count, lookup: lookup / count, join: join / count, memory: memory / count }
}

export async function scale() {
  console.log('\nScale: the cost of a key, on all nodes together')
  await measure(WARM_UP)
  const results = []
  for (const count of SIZES) {
    const result = await measure(count)
    const times = ['provide', 'lookup', 'join'].map((name) => `${name} ${result[name].toFixed(0)} µs`)
    const memory = `${result.memory.toFixed(0)} bytes (${mebibytes(result.memory * count)} in all)`
    console.log(`     ${count} keys: ${times.join(', ')}, ${memory}`)
    results.push(result)
  }
  for (const name of Object.keys(results[0])) {
    const ratio = results.at(-1)[name] / results[0][name]
    judge(
      ratio <= MAX_RATIO,
      `${name}: ${ratio.toFixed(2)} times as much a key at the largest size (limit ${MAX_RATIO})`
    )
  }
}
