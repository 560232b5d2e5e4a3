/** A member in this process, which a defect may break before it starts. */
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from '../../src/index.ts'
import { LISTEN } from './support.js'

export function inProcess(apply = () => {}) {
  return async ({ bootstrap, network, dimensions }) => {
    const node = await createLibp2p({
      addresses: LISTEN,
      transports: [tcp()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      connectionManager: { allow: ['/ip4/127.0.0.1'] },
      services: { can: can({ bootstrap: [bootstrap], network, dimensions }), cup: cup() }
    })
    let killed
    let leaving
    async function kill() {
      await leaving
      await node.services.can.stop()
      for (const connection of node.getConnections()) connection.abort(new Error('the member was killed'))
      await node.stop()
    }
    try {
      apply({ can: node.services.can.runtime, cup: node.services.cup.runtime })
    } catch (error) {
      await kill()
      throw error
    }
    return { printed: [], leave: () => (leaving = node.stop()), kill: () => (killed ??= kill()) }
  }
}
