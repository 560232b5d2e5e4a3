/** An application with the services that Helia has by default. `NodeProcess` starts it on a host of its own. */
import { autoNAT } from '@libp2p/autonat'
import { identify } from '@libp2p/identify'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { can, cup } from '../../src/index.ts'
import { serve } from '../faults/serve.js'
import { overTcp } from '../nodes/support.js'

const options = JSON.parse(process.argv[2])

/** The service as it is without our mending, which finds it by its tag. */
const unmended = (components) => Object.assign(autoNAT()(components), { [Symbol.toStringTag]: 'unmended' })

const node = await createLibp2p(
  overTcp({
    start: false,
    addresses: { listen: [options.listen] },
    services: {
      identify: identify(),
      autoNAT: options.unmended ? unmended : autoNAT(),
      can: can(options.can),
      cup: cup()
    }
  })
)
const { services } = node
let lost = 0
services.can.addEventListener('neighbour:lost', () => lost++)
await node.start()

serve(node, {
  identity: () => ({ id: `${node.peerId}` }),
  ready: () => services.can.ready(),
  provide: (key) => services.cup.provide(key),
  lookup: async (key) => (await services.cup.lookup(key)).map(({ id }) => `${id}`),
  /** libp2p announces a public address only once AutoNAT has confirmed it. */
  confirmed: () => node.getMultiaddrs().some((address) => `${address}`.startsWith(`${multiaddr(options.listen)}`)),
  mode: () => services.can.mode(),
  lost: () => lost
})
