/** A peer that knows nothing of the index, and speaks the rendezvous protocol message by message. */
import assert from 'node:assert/strict'
import { noise } from '@chainsafe/libp2p-noise'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { tcp } from '@libp2p/tcp'
import { lpStream } from '@libp2p/utils'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { encodeFields, Fields } from '../../src/rendezvous/fields.ts'
import { rendezvous } from '../../src/rendezvous/index.ts'
import { openPeerRecord } from '../../src/rendezvous/peer-record.ts'
import { createTestnet } from '../../src/testnet.ts'

export const PROTOCOL = '/rendezvous/1.0.0'
export const STATUS = { ok: 0, namespace: 100, record: 101, ttl: 102, cookie: 103, forbidden: 200, unavailable: 400 }

export const withPoint = (init, libp2p) => ({
  libp2p: { ...libp2p, services: { rendezvous: rendezvous({ minTtl: 1000, ...init }) } }
})

export async function points(t, nodes, init, options) {
  const net = await createTestnet({ nodes, ...withPoint(init), ...options })
  t.after(() => net.stop())
  return net
}

/** js-libp2p's own signed peer record. */
export async function sealed(key, addresses, peerId = peerIdFromPrivateKey(key)) {
  const record = new PeerRecord({ peerId, multiaddrs: addresses.map((each) => multiaddr(each)) })
  return (await RecordEnvelope.seal(record, key)).marshal()
}

export async function stranger(t) {
  const key = await generateKeyPair('Ed25519')
  const node = await createLibp2p({
    privateKey: key,
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()]
  })
  t.after(() => node.stop())
  const open = (point) => node.dialProtocol(point.getMultiaddrs(), PROTOCOL)

  /** Gives the body of the reply, if one comes before the point closes the stream. */
  async function ask(point, type, body, { halfClose = type === 2 } = {}) {
    const stream = await open(point)
    const frames = lpStream(stream)
    await frames.write(encodeFields({ 1: type, [type + 2]: encodeFields(body) }))
    if (halfClose) await stream.close()
    const bytes = await frames.read().catch((error) => assert.equal(type, 2, error))
    await stream.close()
    if (bytes === undefined) return undefined
    const reply = new Fields(bytes.subarray())
    assert.equal(reply.integer(1), BigInt(type + 1))
    return new Fields(reply.bytes(type + 3))
  }

  const client = {
    id: `${node.peerId}`,
    key,
    open,
    async register(point, namespace, { ttl, port = 1, envelope } = {}) {
      const record = envelope ?? (await sealed(key, [`/ip4/127.0.0.1/tcp/${port}`]))
      const reply = await ask(point, 0, { 1: namespace, 2: record, 3: ttl })
      return { status: Number(reply.integer(1)), text: reply.text(2), ttl: Number(reply.integer(3) ?? 0) }
    },
    unregister: (point, namespace, id) => ask(point, 2, { 1: namespace, 2: id }),
    async discover(point, namespace, { limit, cookie, halfClose } = {}) {
      const reply = await ask(point, 3, { 1: namespace, 2: limit, 3: cookie }, { halfClose })
      const found = await Promise.all(
        reply.list(1).map(async (bytes) => {
          const each = new Fields(bytes)
          return { namespace: each.text(1), ttl: Number(each.integer(3)), ...(await openPeerRecord(each.bytes(2))) }
        })
      )
      return { status: Number(reply.integer(3)), text: reply.text(4), cookie: reply.bytes(2), found }
    },
    /** Each peer with its port, or `undefined` while the point is unavailable. */
    async sees(point, namespace) {
      const { status, found } = await client.discover(point, namespace)
      if (status === STATUS.unavailable) return undefined
      assert.equal(status, STATUS.ok)
      return found.map(({ peer, addresses }) => `${peer}:${addresses[0]?.split('/').at(-1)}`).join()
    }
  }
  return client
}
