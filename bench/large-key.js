// npm run bench:large-key: the CPU time of one change to a key, by the key's size. All nodes run in this process.
import { createTestnet } from '../src/testnet.ts'

const SIZES = [10, 1000, 10_000]
const [ROUNDS, CHANGES] = [6, 200]
const CLIENT = { can: { mode: 'client' } }

const net = await createTestnet({ nodes: 3 })
const [provider, reader] = [await net.add(CLIENT), await net.add(CLIENT)].map(({ services }) => services.cup)

/** Fills a key with instances, and gives the function that makes so many changes, each once the reader has the last. */
async function keyOf(size) {
  const key = `${size} entries`
  const provide = (index) => provider.provide(key, { instance: `${index}`, ttl: 3_600_000, persist: false })
  await Promise.all(Array.from({ length: size }, (_, index) => provide(index)))
  const changes = reader.changes(key)
  const expect = async (type) => {
    const { value } = await changes.next()
    if (value.type !== type) throw new Error(`The reader got ${value.type} in place of ${type}`)
  }
  for (let index = 0; index < size; index++) await expect('added')
  await expect('live')
  let next = size
  // The first instance stays, since a change to it also changes what older readers see.
  return async function change(count) {
    for (let made = 0; made < count; made += 4, next++) {
      const oldest = { instance: `${next - size + 1}` }
      for (const value of ['busy', 'idle'])
        await Promise.all([provider.setValue(key, value, oldest), expect('updated')])
      await Promise.all([provider.withdraw(key, oldest), expect('removed')])
      await Promise.all([provide(next), expect('added')])
    }
  }
}

const keys = []
for (const size of SIZES) keys.push({ size, change: await keyOf(size), costs: [] })
// The sizes take turns, so that they share the warm-up and the machine's moods.
for (let round = 0; round <= ROUNDS; round++) {
  for (const { change, costs } of keys) {
    const before = process.cpuUsage()
    await change(CHANGES)
    const { user, system } = process.cpuUsage(before)
    if (round > 0) costs.push((user + system) / CHANGES)
  }
}

const median = (costs) => costs.toSorted((a, b) => a - b)[ROUNDS / 2]
for (const { size, costs } of keys) {
  const ratio = median(costs) / median(keys[0].costs)
  console.log(
    `${size} entries: ${Math.round(median(costs))} µs a change, ${ratio.toFixed(2)} times that of ${SIZES[0]}`
  )
}
await net.stop()
