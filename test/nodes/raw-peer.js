import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { yamux } from '@libp2p/yamux'
import { FrameReader } from '../../src/wire/frames.ts'
import { signRecord } from '../../src/wire/records.ts'
import { until } from '../support/wait.js'
import { CODECS, framed } from '../wire/codecs.js'
import { plainNode } from './support.js'

export const query = (key) => ({ type: 'query', key, hops: 1, reach: Infinity })

/** An entry signed with `privateKey`, or with a new one. */
export async function signedEntry(key, options = {}) {
  const { ttl = 60_000, sequence = 1, network = 'cup', addresses = [], time = Date.now(), value } = options
  const privateKey = options.privateKey ?? (await generateKeyPair('Ed25519'))
  const author = { network, addresses, key: privateKey, peer: peerIdFromPrivateKey(privateKey).toString() }
  return { record: await signRecord({ key, sequence, ttl, value }, author, time), expires: ttl, forgotten: ttl }
}

/** The other end of a real node's link, played by the test. It greets and answers pings, and does no more unbidden. */
class RawPeer {
  received = { can: [], query: [], update: [] }
  inbound = {}
  outbound = {}
  #connection
  #lastId = 0

  constructor(node, { client = false, zones = [] }) {
    this.node = node
    this.peerId = node.peerId
    const holdings = zones.map((zone) => ({ zone, heirs: [] }))
    const overlay = { network: 'cup', dimensions: 2, client, leaving: false, addresses: [], holdings }
    this.state = { type: 'state', ...overlay, need: 'zones', detailed: true, arriving: [], contacts: [] }
  }

  async link(target) {
    this.#connection = await this.node.dial(target.getMultiaddrs())
    this.received.can = []
    await this.greet()
    await this.next('can', ({ type }) => type === 'state')
  }

  /** Starts over on new streams. */
  greet() {
    this.outbound = {}
    return this.send('can', this.state)
  }

  /** The open outgoing stream; a new one if the last has ended. */
  async stream(channel) {
    const last = this.outbound[channel]
    if ((await last)?.status !== 'open' && this.outbound[channel] === last) {
      this.outbound[channel] = this.#connection.newStream(`/cup/${channel}`)
    }
    return this.outbound[channel]
  }

  /** Sends the messages in one write. */
  async send(channel, ...messages) {
    ;(await this.stream(channel)).send(framed(messages.map(CODECS[channel].encode)))
  }

  /** Takes the first matching message out of those received. */
  next(channel, matches = () => true) {
    return until(`a message comes on /cup/${channel}`, () => {
      const index = this.received[channel].findIndex(matches)
      return index >= 0 && this.received[channel].splice(index, 1)[0]
    })
  }

  /** Sends a publish, a copy or a fetch, and gives the reply. */
  async request(message) {
    const id = ++this.#lastId
    await this.send('query', { hops: 1, ...message, id })
    return this.next('update', (reply) => reply.id === id)
  }

  publish(entry) {
    return this.request({ type: 'publish', entry })
  }

  async ask(key) {
    await this.send('query', query(key))
    return this.next('update', (reply) => reply.key === key)
  }

  onStream(channel, stream, connection) {
    const reader = new FrameReader()
    // A node that is leaving or has dropped the link takes nothing, which is for the test to notice.
    const reply = (message) => this.send('can', message).catch(() => {})
    if (this.#connection === undefined) {
      this.#connection = connection
      reply(this.state)
    }
    this.inbound[channel] = stream
    stream.addEventListener('message', ({ data }) => {
      reader.push(data)
      for (let frame = reader.next(); frame !== undefined; frame = reader.next()) {
        const message = CODECS[channel].decode(frame)
        if (message.type === 'ping') reply({ type: 'pong' })
        else this.received[channel].push(message)
      }
    })
  }
}

/** Linked with `target`, or else with the first node that greets it. By default it is a member without a zone. */
export async function rawPeer(t, target, options = {}) {
  // A fixed window, so that a paused stream holds its sender up after a known amount.
  const streamMuxers = [yamux({ streamOptions: { maxStreamWindowSize: 256 * 1024 } })]
  const peer = new RawPeer(await plainNode(t, { streamMuxers, privateKey: options.privateKey }), options)
  for (const channel of Object.keys(CODECS)) {
    await peer.node.handle(`/cup/${channel}`, (stream, connection) => peer.onStream(channel, stream, connection))
  }
  if (target !== undefined) await peer.link(target)
  return peer
}
