/** An application of whichever version's folder this file is in: it gets that version's library and dependencies. */
import { noise } from '@chainsafe/libp2p-noise'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { LevelDatastore } from 'datastore-level'
import { createLibp2p } from 'libp2p'
import { can, cup } from 'libp2p-cup'

/** A node that has joined with the options of `can()`. A `directory` gives it a lasting datastore and identity. */
export async function startNode({ directory, ...options }) {
  const datastore = directory && new LevelDatastore(directory)
  await datastore?.open()
  const node = await createLibp2p({
    datastore,
    privateKey: directory && (await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(1))),
    addresses: { listen: options.mode === 'member' ? ['/ip4/127.0.0.1/tcp/0'] : [] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionManager: { allow: ['/ip4/127.0.0.1'] },
    services: { can: can(options), cup: cup() }
  })
  const stop = async () => {
    await node.stop()
    await datastore?.close()
  }
  await node.services.can.ready().catch(async (error) => {
    await stop()
    throw error
  })
  return { id: node.peerId.toString(), addresses: node.getMultiaddrs().map(String), ...node.services, stop }
}
