// What the systems on libp2p have in common, so that they differ in their services alone.
import { once } from 'node:events'
import { noise } from '@chainsafe/libp2p-noise'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import * as Digest from 'multiformats/hashes/digest'
import { sha256 } from 'multiformats/hashes/sha2'
import { until } from '../../test/support/wait.js'
import { place } from '../link.js'
import { PING_INTERVAL } from '../plan.js'
import { seeded } from '../work.js'

const ECHO = '/bench/echo'

export class Libp2pNetwork {
  nodes = []
  /** For the systems whose messages we have to count ourselves. */
  counted = 0

  constructor({ seed }) {
    this.seed = seed
  }

  async nextOptions(services) {
    return {
      privateKey: await generateKeyPairFromSeed('Ed25519', seeded(this.seed, 'node', this.nodes.length)),
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      transports: [tcp({ dialOpts: { node: this.nodes.length } })],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      connectionManager: { allow: ['/ip4/127.0.0.1'] },
      services
    }
  }

  async startNode(services) {
    const node = await createLibp2p(await this.nextOptions(services))
    this.enrol(node)
    this.stopPings()
    return node
  }

  enrol(node) {
    place(node.getMultiaddrs()[0].getComponents()[1].value, this.nodes.push(node) - 1)
  }

  key(digest) {
    return CID.createV1(raw.code, Digest.create(sha256.code, digest))
  }

  providersIn(peers) {
    if (this.indexes?.size !== this.nodes.length) {
      this.indexes = new Map(this.nodes.map(({ peerId }, index) => [peerId.toString(), index]))
    }
    return peers.map(({ id }) => this.indexes.get(id.toString()) ?? -1)
  }

  messages() {
    return this.counted
  }

  /**
   * Ends libp2p's pings of every connection. All nodes share a thread, where the pings of a full mesh would take most
   * of the time. The monitor's own `stop` would abort a connection with a ping in flight.
   */
  stopPings() {
    for (const { components } of this.nodes) clearInterval(components.connectionMonitor.heartbeatInterval)
  }

  /** Restarts them node by node over one interval. There is no ping in that interval, and a whole round in the next. */
  restartPings() {
    this.stopPings()
    for (const [index, { components }] of this.nodes.entries()) {
      setTimeout(() => components.connectionMonitor.start(), ((index + 0.5) / this.nodes.length) * PING_INTERVAL)
    }
  }

  /** Gives a function that makes one round trip from the first node to `remote`, on an open stream. */
  async echo(payload = new Uint8Array(32)) {
    const connection = await until('the first node is connected', () => this.nodes[0].getConnections()[0])
    const remote = this.nodes.find(({ peerId }) => peerId.equals(connection.remotePeer))
    await remote.handle(ECHO, (stream) => stream.addEventListener('message', ({ data }) => stream.send(data)), {
      force: true
    })
    const stream = await connection.newStream(ECHO)
    const echo = async () => {
      const reply = once(stream, 'message')
      stream.send(payload)
      return (await reply)[0].data.subarray()
    }
    return { echo, remote: this.nodes.indexOf(remote) }
  }
}
