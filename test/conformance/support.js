import { checkConformance, RULES } from '../../src/conformance/check.ts'
import { createTestnet } from '../../src/testnet.ts'

export const LISTEN = { listen: ['/ip4/127.0.0.1/tcp/0'] }

export async function start(t, options) {
  const net = await createTestnet(options)
  t.after(() => net.stop())
  return net
}

export const check = (node, options) => checkConformance(node.getMultiaddrs()[0], { network: 'cup', ...options })
export const only = (pattern) => RULES.filter(({ name }) => pattern.test(name))
export const having = ({ results }, outcome) => results.filter((result) => result.outcome === outcome)

/** How many live entries the members hold, as authorities or as heirs. */
export function liveEntries({ nodes }) {
  return nodes.reduce((total, node) => {
    const { directory } = node.services.cup.runtime.node
    return [...directory.listings.keys()].reduce(
      (sum, key) => sum + directory.fresh(key, performance.now()).length,
      total
    )
  }, 0)
}
