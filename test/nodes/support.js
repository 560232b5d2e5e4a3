import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from '../../src/index.ts'
import { createTestnet } from '../../src/testnet.ts'
import { until } from '../support/wait.js'

export const CLIENT = { can: { mode: 'client' } }

/** A testnet that ends with the test. */
export async function network(t, nodes, options = {}) {
  const net = await createTestnet({ nodes, ...options })
  t.after(() => net.stop())
  return net
}

/** libp2p's options for TCP, Noise and Yamux on loopback, and its defaults for all else. */
export function overTcp(options = {}) {
  return {
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    ...options
  }
}

/** A libp2p node with just these options, which ends with the test. */
export async function plainNode(t, options) {
  const node = await createLibp2p(overTcp(options))
  t.after(() => node.stop())
  return node
}

/** A node with both services, which may not have joined yet. */
export function loneNode(t, options = {}) {
  return plainNode(t, {
    ...options.libp2p,
    services: { ...options.libp2p?.services, can: can(options.can), cup: cup(options.cup) }
  })
}

export function listenOn(port) {
  return { addresses: { listen: [`/ip4/127.0.0.1/tcp/${port}`] } }
}

/** Ports that are free now, from below the range out of which the system hands them to other tests. */
export async function freePorts(count) {
  const ports = new Set()
  while (ports.size < count) {
    const port = 20_000 + Math.floor(Math.random() * 12_000)
    const server = createServer().listen(port, '127.0.0.1')
    try {
      await once(server, 'listening')
      await once(server.close(), 'close')
      ports.add(port)
    } catch (error) {
      if (error.code !== 'EADDRINUSE') throw error
    }
  }
  return [...ports]
}

export async function scratchDirectory(t) {
  const directory = await mkdtemp(join(tmpdir(), 'cup-test-'))
  t.after(() => rm(directory, { recursive: true, force: true, maxRetries: 5 }))
  return directory
}

export const range = (count) => Array.from({ length: count }, (_, index) => index)
export const text = (bytes) => new TextDecoder().decode(bytes)

/** The peer ids of entries or of nodes, in order. */
export const ids = (list) => list.map((item) => String(item.peerId ?? item.id)).sort()

export function owns({ services }, key) {
  const point = services.can.locate(key)
  return services.can.zones().some((zone) => point.startsWith(zone))
}

/** Keys of which the member is the authority now. */
export function keysAt(node, count, prefix = 'key') {
  if (node.services.can.zones().length === 0) throw new Error('the node has no zone')
  const keys = []
  for (let index = 0; keys.length < count; index++)
    if (owns(node, `${prefix} ${index}`)) keys.push(`${prefix} ${index}`)
  return keys
}

export const keyAt = (node, prefix) => keysAt(node, 1, prefix)[0]

/** Reads a watch in the background, and keeps every set that it yields. */
export function follow(node, key) {
  const sets = []
  let failure
  const read = async () => {
    for await (const entries of node.services.cup.watch(key)) sets.push(entries)
  }
  read().catch((error) => {
    failure = error
  })
  const reaches = (what, condition) =>
    until(`the watch of ${key} shows ${what}`, () => {
      if (failure !== undefined) throw failure
      return sets.length > 0 && condition(sets.at(-1))
    })
  return {
    sets,
    reaches,
    shows: (...nodes) => reaches(`${nodes.length} providers`, (set) => isDeepStrictEqual(ids(set), ids(nodes))),
    showsValue: (value) => reaches('the value', (set) => set.some((entry) => text(entry.value) === value))
  }
}

/** The details of the events that the target will dispatch. */
export function record(target, name) {
  const details = []
  target.addEventListener(name, ({ detail }) => details.push(detail))
  return details
}

/** A libp2p logger that hands each call to `write`, with the component's name. */
export function loggerTo(write) {
  const forComponent = (name) => {
    const log = (...args) => write(name, args)
    return Object.assign(log, { enabled: true, error: log, trace() {}, newScope: () => forComponent(name) })
  }
  return { forComponent }
}
