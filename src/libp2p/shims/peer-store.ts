import type { Peer, PeerData, PeerId, PeerStore } from '@libp2p/interface'

type Listener = (error: Error) => void

const listeners = new WeakMap<PeerStore, Listener>()

/** What a peer store's write would have returned, had the store known nothing else. */
export function unstoredPeer(id: PeerId, { protocols = [] }: PeerData): Peer {
  return { id, protocols, addresses: [], metadata: new Map(), tags: new Map() }
}

/**
 * libp2p notes the protocol of each new stream in the peer store, and resets the stream if that write fails. It can't
 * stop a service either without such a note. So those notes are lost rather than the streams. Any other write still
 * rejects, and the listener, which replaces the last one, hears of both kinds.
 */
export function tolerateLostNotes(peerStore: PeerStore, listener: Listener): void {
  const patched = listeners.has(peerStore)
  listeners.set(peerStore, listener)
  if (patched) return
  for (const name of ['merge', 'patch'] as const) {
    const write = peerStore[name].bind(peerStore)
    peerStore[name] = (id, data, options) =>
      write(id, data, options).catch((error: Error) => {
        if (options?.signal?.aborted === true || error.name.startsWith('Invalid')) throw error
        listeners.get(peerStore)?.(error)
        if (Object.keys(data).join() !== 'protocols') throw error
        return unstoredPeer(id, data)
      })
  }
}
