// A page that lists who is in a room. It joins as a client over WebSockets, and outlives the member that it joined by.
// Open it as index.html?bootstrap=ADDRESS, with the WebSocket address of a member.
import { noise } from '@chainsafe/libp2p-noise'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from 'libp2p-cup'

const ROOM = 'room/lobby'

const show = (selector, text) => {
  document.querySelector(selector).textContent = text
}
const report = (error) => show('[role=alert]', error.message)

async function main() {
  const node = await createLibp2p({
    transports: [webSockets()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // In a browser, libp2p dials only public wss addresses unless told otherwise. Leave this out in production.
    connectionGater: { denyDialMultiaddr: (address) => !address.toString().startsWith('/ip4/127.0.0.1/') },
    services: {
      can: can({ mode: 'client', bootstrap: new URLSearchParams(location.search).getAll('bootstrap') }),
      cup: cup()
    }
  })

  // A client has one neighbour, its member. When that is lost it attaches to another, and its calls carry on.
  for (const type of ['neighbour:add', 'neighbour:remove']) {
    node.services.can.addEventListener(type, () => show('#member', node.services.can.neighbours()[0]?.id ?? 'none'))
  }

  document.querySelector('form').addEventListener('submit', (event) => {
    event.preventDefault()
    // A tab that is closed says no goodbye, so its entry must end with it.
    node.services.cup.provide(ROOM, { value: new FormData(event.target).get('name'), ephemeral: true }).catch(report)
  })

  for await (const entries of node.services.cup.watch(ROOM)) {
    const names = entries.map(({ value }) => new TextDecoder().decode(value)).sort()
    const items = names.map((textContent) => Object.assign(document.createElement('li'), { textContent }))
    document.querySelector('ul').replaceChildren(...items)
  }
}

main().catch(report)
