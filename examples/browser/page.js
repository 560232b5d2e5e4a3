// A room whose tabs find each other through CUP, and then talk directly over WebRTC.
// Open it as index.html?bootstrap=ADDRESS, with the WebSocket address of a `cup node --relay-server`.
import { noise } from '@chainsafe/libp2p-noise'
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { webRTC } from '@libp2p/webrtc'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { can, cup } from 'libp2p-cup'
import { privateKeyOfTab } from './identity.js'
import { startTalk } from './talk.js'

const ROOM = 'room/lobby'
const MAX_LINES = 200

const query = new URLSearchParams(location.search)
const $ = (selector) => document.querySelector(selector)
const item = (textContent) => Object.assign(document.createElement('li'), { textContent })
const show = (selector, text) => $(selector).replaceChildren(text)
const report = (error) => show('[role=alert]', error.message)

function onSubmit(selector, act) {
  $(selector).addEventListener('submit', (event) => {
    event.preventDefault()
    act($(`${selector} input`))
  })
}

function log(name, text) {
  $('#log').append(item(`${name}: ${text}`))
  if ($('#log').children.length > MAX_LINES) $('#log').firstChild.remove()
}

async function createNode() {
  // Tabs behind different NATs need a STUN server, as in &stun=stun:example.org:3478. libp2p's default is public ones.
  const iceServers = query.getAll('stun').map((urls) => ({ urls }))
  return createLibp2p({
    privateKey: await privateKeyOfTab(),
    // The first takes a place at any relay that the node meets, such as its member. The second adds WebRTC to that.
    addresses: { listen: ['/p2p-circuit', '/webrtc'] },
    transports: [webSockets(), circuitRelayTransport(), webRTC({ rtcConfiguration: { iceServers } })],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // A tab that enters is dialled by all the others at once, and libp2p counts them as one host: the relay.
    connectionManager: { inboundConnectionThreshold: 100, maxIncomingPendingConnections: 100 },
    // In a browser, libp2p dials only public wss addresses unless told otherwise. Leave this out in production.
    connectionGater: { denyDialMultiaddr: (address) => !address.toString().startsWith('/ip4/127.0.0.1/') },
    services: { identify: identify(), can: can({ mode: 'client', bootstrap: query.getAll('bootstrap') }), cup: cup() }
  })
}

function showStatus(node) {
  const update = () => {
    const relay = node
      .getMultiaddrs()[0]
      ?.getComponents()
      .find(({ name }) => name === 'p2p')
    show('#self', node.peerId.toString())
    show('#member', node.services.can.neighbours()[0]?.id.toString() ?? 'none')
    show('#relay', relay?.value ?? 'none, so other tabs cannot dial this one')
  }
  // A client has one neighbour, its member. When that is lost it attaches to another, and its calls carry on.
  for (const type of ['neighbour:add', 'neighbour:remove']) node.services.can.addEventListener(type, update)
  node.addEventListener('self:peer:update', update)
  update()
}

async function main() {
  const node = await createNode()
  const self = node.peerId.toString()
  let names = new Map()

  function showPeople() {
    const state = (id) => (id === self ? 'you' : talk.reaches(id) ? 'connected' : 'not connected')
    $('#people').replaceChildren(
      ...[...names]
        .map(([id, name]) => `${name} (${state(id)})`)
        .sort()
        .map(item)
    )
  }
  const talk = await startTalk(node, {
    onMessage: (id, text) => log(names.get(id) ?? id, text),
    onChange: () => queueMicrotask(showPeople)
  })
  showStatus(node)

  onSubmit('#enter', ({ value }) => {
    // A tab that is closed says no goodbye, so its entry must end with it. The entry follows the tab's addresses.
    node.services.cup.provide(ROOM, { value, ephemeral: true }).catch(report)
  })
  onSubmit('#say', (input) => {
    talk.say(input.value)
    log(names.get(self), input.value)
    input.value = ''
  })

  for await (const entries of node.services.cup.watch(ROOM)) {
    names = new Map(entries.map(({ id, value }) => [id.toString(), new TextDecoder().decode(value)]))
    $('#enter button').disabled = false
    $('#say button').disabled = !names.has(self)
    talk.meet(entries)
    showPeople()
  }
}

main().catch(report)
