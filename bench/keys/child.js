// One node in a process of its own. The parent calls the functions of `commands` by name.
import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import { noise } from '@chainsafe/libp2p-noise'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { LevelDatastore } from 'datastore-level'
import { createLibp2p } from 'libp2p'
import { liveBytes } from '../memory/heap.js'

const PROVIDES_AT_ONCE = 2000
const DAY = 86_400_000

/** A SHA-256 multihash, as an IPFS node provides them. */
const keyOf = (index) => Uint8Array.of(0x12, 0x20, ...createHash('sha256').update(`${index}`).digest())

const milliseconds = ({ user, system }) => (user + system) / 1000

let node
const lost = []
let longestTurn = 0
let ticking

const commands = {
  async start({ source, seed, port, directory, can: canInit, cup: cupInit }) {
    const { can, cup } = await import(pathToFileURL(`${source}/src/index.ts`))
    const datastore = directory && new LevelDatastore(directory)
    await datastore?.open()
    node = await createLibp2p({
      privateKey: await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(seed)),
      addresses: { listen: [`/ip4/127.0.0.1/tcp/${port}`] },
      transports: [tcp()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      connectionManager: { allow: ['/ip4/127.0.0.1'] },
      ...(datastore && { datastore }),
      services: { can: can(canInit), cup: cup(cupInit) }
    })
    node.services.can.addEventListener('neighbour:lost', ({ detail }) =>
      lost.push({ peer: `${detail.peer}`, reason: detail.error.message })
    )
    await node.services.can.ready()
    return `${node.getMultiaddrs()[0]}`
  },

  /** Returns how many failed. */
  async provide({ from, to }) {
    let [next, failed] = [from, 0]
    const work = async () => {
      while (next < to)
        await node.services.cup.provide(keyOf(next++), { ttl: DAY, ephemeral: true }).catch(() => failed++)
    }
    const workers = []
    while (workers.length < PROVIDES_AT_ONCE) if (workers.push(work()) % 100 === 0) await sleep(1)
    await Promise.all(workers)
    return failed
  },

  /** For each key, how many providers it has, or `null` if the lookup fails. */
  lookup: (indexes) =>
    Promise.all(
      indexes.map((index) =>
        node.services.cup.lookup(keyOf(index)).then(
          ({ length }) => length,
          () => null
        )
      )
    ),

  /** Timed in this thread's CPU time, which other work on the machine can't inflate. It may count up to 5 ms too much. */
  watchTurns(on) {
    let before = milliseconds(process.threadCpuUsage())
    clearInterval(ticking)
    if (!on) return
    ticking = setInterval(() => {
      const now = milliseconds(process.threadCpuUsage())
      longestTurn = Math.max(longestTurn, now - before)
      before = now
    }, 5)
  },

  longestTurn() {
    const longest = longestTurn
    longestTurn = 0
    return longest
  },

  /** The links that have broken since the last call. */
  lost: () => lost.splice(0),
  cpu: () => milliseconds(process.cpuUsage()),
  heap: liveBytes,
  stats: () => node.services.cup.stats(),
  stop: () => node.stop()
}

process.on('message', async ({ id, name, argument }) => {
  try {
    process.send({ id, result: await commands[name](argument) })
  } catch (error) {
    process.send({ id, error: `${error.name}: ${error.message}` })
  }
})
process.on('disconnect', () => process.exit())
