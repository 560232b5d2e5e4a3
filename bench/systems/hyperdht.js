import HyperDHT from 'hyperdht'
import createTestnet from 'hyperdht/testnet.js'
import { link, place, tapUdp } from '../link.js'
import { seeded } from '../work.js'

function placeSockets({ io }, node) {
  for (const socket of [io.clientSocket, io.serverSocket]) place(socket.address().port, node)
}

/** Every node comes from hyperdht's own testnet, which stays on loopback. Its defaults would dial public servers. */
export default class Hyperdht {
  nodes = []
  keyPairs = []
  indexes = new Map()

  constructor({ seed }) {
    this.seed = seed
  }

  async add() {
    const keyPair = HyperDHT.keyPair(seeded(this.seed, 'node', this.nodes.length))
    this.indexes.set(keyPair.publicKey.toString('latin1'), this.keyPairs.push(keyPair) - 1)
    if (this.testnet === undefined) {
      // This first node only introduces the others. It stores nothing, so it is not counted among them.
      this.testnet = await createTestnet(1)
      tapUdp(this.testnet.nodes[0].socket)
      placeSockets(this.testnet.nodes[0], 0)
    }
    const node = this.testnet.createNode({ ephemeral: false, firewalled: false })
    const index = this.nodes.push(node) - 1
    return { joined: node.fullyBootstrapped().then(() => placeSockets(node, index)) }
  }

  /** Early nodes look for their neighbours again, now that all are there. */
  async settle() {
    for (const node of this.nodes) await node.findNode(node.id).finished()
  }

  key(digest) {
    return digest
  }

  /** With one address, as the others' entries have. */
  provide(node, key) {
    return this.nodes[node].announce(key, this.keyPairs[node], [this.nodes[node].address()]).finished()
  }

  async lookup(node, key, onResult) {
    const replies = []
    const query = this.nodes[node].lookup(key).on('data', ({ peers }) => {
      if (peers.length > 0) onResult()
      replies.push(peers)
    })
    await query.finished()
    return replies
  }

  providersIn(replies) {
    return [...new Set(replies.flat().map(({ publicKey }) => this.indexes.get(publicKey.toString('latin1')) ?? -1))]
  }

  /** Each message is one datagram. */
  messages() {
    return link.writes
  }

  echo() {
    return { echo: () => this.nodes[0].ping(this.nodes[1].address()), remote: 1 }
  }
}
