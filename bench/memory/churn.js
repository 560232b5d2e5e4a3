import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { getHeapCodeStatistics } from 'node:v8'
import { LevelDatastore } from 'datastore-level'
import { createTestnet } from '../../src/testnet.ts'
import { judge } from '../../test/faults/report.js'
import { liveBytes, mebibytes } from './heap.js'

const MEMBERS = 10
/** So many members stay for the whole run, so that what a node keeps of departed peers adds up. */
const LASTING = 4
const KEYS = 300
const TTL = 30_000
const ROUND = 2000
const MAX_GROWTH = 0.1

const pick = (list) => list[Math.floor(Math.random() * list.length)]
const anyKey = () => `key ${Math.floor(Math.random() * KEYS)}`
const median = (list) => list.toSorted((a, b) => a - b)[list.length >> 1]
const times = (count, action) => Array.from({ length: count }, action)

/** A member leaves or crashes and another joins, a client comes and goes, and all the while the index is used. */
async function round(net, index) {
  const lasting = net.nodes.slice(0, LASTING)
  const departing = pick(net.nodes.slice(LASTING))
  const staying = net.nodes.filter((node) => node !== departing)
  const end = (node) => (index % 2 === 0 ? node.stop() : net.crash(node))
  const replace = async () => {
    await end(departing)
    await (await net.add()).services.cup.provide(anyKey(), { ttl: TTL })
  }
  const visit = async () => {
    const client = await net.add({ can: { mode: 'client' } })
    try {
      await Promise.all(times(5, () => client.services.cup.watch(anyKey()).next()))
    } finally {
      await end(client)
    }
  }
  const watch = async () => {
    for await (const _ of pick(staying).services.cup.watch(anyKey())) break
  }
  const flicker = async () => {
    const [{ services }, key] = [pick(lasting), `brief ${Math.floor(Math.random() * 10)}`]
    await services.cup.provide(key, { ttl: TTL })
    await services.cup.withdraw(key)
  }
  const lookups = times(200, () => pick(staying).services.cup.lookup(anyKey()))
  const outcomes = await Promise.allSettled([replace(), visit(), ...times(10, watch), ...times(5, flicker), ...lookups])
  while (net.nodes.length < MEMBERS) await net.add()
  return { departing, calls: outcomes.length, failed: outcomes.filter(({ status }) => status === 'rejected').length }
}

/** The lasting members keep their datastores on disk, since libp2p's peer store holds a record of each peer ever met. */
async function withNetwork(use) {
  const directory = await mkdtemp(join(tmpdir(), 'cup-churn-'))
  const datastores = times(LASTING, (_, index) => new LevelDatastore(join(directory, `${index}`)))
  const net = await createTestnet({ nodes: 1 })
  try {
    for (const datastore of datastores) await net.add({ libp2p: { datastore } })
    await net.nodes[0].stop()
    while (net.nodes.length < MEMBERS) await net.add()
    await use(net)
  } finally {
    await net.stop()
    await Promise.all(datastores.map((datastore) => datastore.close()))
    await rm(directory, { recursive: true })
  }
}

/** With `leak`, departed members are kept, to show that the check can fail. */
async function measure(net, { minutes, leak }) {
  await Promise.all(
    times(KEYS, (_, index) => net.nodes[index % LASTING].services.cup.provide(`key ${index}`, { ttl: TTL }))
  )
  const [start, tenth] = [performance.now(), minutes * 6000]
  const samples = times(10, () => [])
  const kept = []
  const totals = { rounds: 0, calls: 0, failed: 0 }
  for (const [part, list] of samples.entries()) {
    do {
      const [{ departing, calls, failed }] = await Promise.all([round(net, totals.rounds++), sleep(ROUND)])
      if (leak) kept.push(departing)
      totals.calls += calls
      totals.failed += failed
      if (list.length === 0 || totals.rounds % 3 === 0) list.push(await liveBytes())
    } while (performance.now() - start < (part + 1) * tenth)
    const code = mebibytes(getHeapCodeStatistics().code_and_metadata_size)
    console.log(`     minute ${((part + 1) * minutes) / 10}: ${mebibytes(median(list))}, ${code} of it compiled code`)
  }

  // The first fifth is for compiled code and caches to fill.
  const [early, late] = [samples.slice(2, 4), samples.slice(8)].map((parts) => median(parts.flat()))
  const growth = late / early - 1
  judge(
    growth < MAX_GROWTH,
    `${mebibytes(early)} in the second fifth, ${mebibytes(late)} in the last: ` +
      `${(100 * growth).toFixed(1)}% (limit ${100 * MAX_GROWTH}%)`
  )
  judge(
    totals.failed <= totals.calls / 1000,
    `${totals.rounds} members replaced; ${totals.failed} of ${totals.calls} calls failed (limit 0.1%)`
  )
}

export function churn(options) {
  console.log(`\nChurn: ${MEMBERS} members for ${options.minutes} minutes`)
  return withNetwork((net) => measure(net, options))
}
