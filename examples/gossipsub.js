// Gossipsub peers that know only a member's address find each other through a key.
import { once } from 'node:events'
import { noise } from '@chainsafe/libp2p-noise'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from 'libp2p-cup'

const start = (services) =>
  createLibp2p({
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services
  })

// It holds the index, and takes no part in the chat.
const member = await start({ can: can(), cup: cup() })

async function join() {
  const node = await start({
    can: can({ mode: 'client', bootstrap: member.getMultiaddrs() }),
    cup: cup({ discover: ['room'], ephemeral: true }),
    identify: identify(),
    pubsub: gossipsub()
  })
  // libp2p leaves it to the application which of the discovered peers to dial.
  node.addEventListener('peer:discovery', ({ detail }) => node.dial(detail.id).catch(() => {}))
  node.services.pubsub.subscribe('chat')
  await node.services.cup.provide('room')
  return node
}

const ash = await join()
const met = once(ash.services.pubsub, 'subscription-change')
const birch = await join()
await met
const heard = once(birch.services.pubsub, 'message')
await ash.services.pubsub.publish('chat', new TextEncoder().encode('hello from ash'))
const [{ detail }] = await heard
console.log(`birch hears: ${new TextDecoder().decode(detail.data)}`)

await Promise.all([ash.stop(), birch.stop()])
await member.stop()
