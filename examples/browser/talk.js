// A stream with each other tab, over WebRTC. The relay only carries the offer and the answer that set it up.
import { lpStream } from '@libp2p/utils'

const PROTOCOL = '/room-example/talk/1.0.0'
const MAX_MESSAGE_BYTES = 4096
/** A tab that leaves this much unread loses its stream. */
const MAX_UNSENT_BYTES = 2 ** 20
const DIAL_TIMEOUT = 15_000
const RETRY = 3000

/** `onMessage` gets a peer id and a text. `onChange` is called when a stream opens or closes. */
export async function startTalk(node, { onMessage, onChange }) {
  /** The newest stream with each peer: one that has reloaded leaves a dead one behind. */
  const streams = new Map()
  const dialling = new Set()
  let people = []

  async function read(stream, id) {
    const framed = lpStream(stream, { maxDataLength: MAX_MESSAGE_BYTES })
    stream.maxWriteBufferLength = MAX_UNSENT_BYTES
    streams.set(id, framed)
    onChange()
    try {
      for (;;) onMessage(id, new TextDecoder().decode((await framed.read()).subarray()))
    } catch (error) {
      stream.abort(error)
      if (streams.get(id) === framed) streams.delete(id)
      onChange()
    }
  }

  function dialMissing() {
    for (const { id: peer, multiaddrs } of people) {
      const id = peer.toString()
      const addresses = multiaddrs.filter((address) => address.toString().includes('/webrtc/'))
      if (peer.equals(node.peerId) || addresses.length === 0 || streams.has(id) || dialling.has(id)) continue
      dialling.add(id)
      node
        .dialProtocol(addresses, PROTOCOL, { signal: AbortSignal.timeout(DIAL_TIMEOUT) })
        .then((stream) => void read(stream, id))
        .catch((error) => console.warn(`Cannot reach ${id} yet`, error))
        .finally(() => dialling.delete(id))
    }
  }

  // Without `runOnLimitedConnection`, libp2p never runs a protocol through the relay.
  await node.handle(PROTOCOL, (stream, { remotePeer }) => void read(stream, remotePeer.toString()))
  setInterval(dialMissing, RETRY)

  return {
    reaches: (id) => streams.has(id),
    /** Takes the room's entries, which have each tab's addresses. */
    meet(entries) {
      people = entries
      dialMissing()
    },
    say(text) {
      for (const { id } of people) {
        const framed = streams.get(id.toString())
        framed?.write(new TextEncoder().encode(text)).catch((error) => framed.unwrap().abort(error))
      }
    }
  }
}
