import { createTestnet } from '../../testnet.ts'
import { burst, coldLookup, killedProvider, secondProvider, warmLookup, withdrawal } from './caching.ts'
import { crash, join, leave } from './churn.ts'
import { KEY, type Play, pick, type Scene } from './scene.ts'
import { PATIENCE, Stage } from './stage.ts'

const SCENES = [coldLookup, warmLookup, burst, secondProvider, withdrawal, killedProvider, join, leave, crash]

/** On a busy machine all the nodes stall together, and none should give up on another for that. */
const PATIENT = { can: { joinTimeout: 2 * PATIENCE, failureTimeout: PATIENCE }, cup: { timeout: PATIENCE } }

/** The reader is as far from the key's authority as any node, so that there is a path to show. */
async function cast(stage: Stage): Promise<Play> {
  const { nodes } = stage.net
  const authority = stage.authority(KEY)
  const hops = await Promise.all(nodes.map(async ({ services }) => (await services.can.findOwner(KEY)).hops))
  const reader = pick('reader', nodes, (node) => hops[nodes.indexOf(node)] === Math.max(...hops))
  return { stage, reader, provider: pick('provider', nodes, (node) => node !== reader && node !== authority) }
}

/** Starts a network and tells each scene as it ends. It throws at the first wrong answer. */
export async function tellStory(nodes: number, tell: (scene: Scene) => void): Promise<void> {
  const start = performance.now()
  const net = await createTestnet({ nodes, ...PATIENT })
  try {
    const ms = Math.round(performance.now() - start)
    const lines = [`${nodes} libp2p nodes (TCP, Noise, Yamux) on loopback have split the key space in ${ms} ms.`]
    tell({ step: 'start', title: 'CUP: which peers provide this key, now?', lines, figures: { nodes, ms } })
    const stage = new Stage(net)
    await stage.quiet()
    const play = await cast(stage)
    for (const scene of SCENES) tell(await scene(play))
  } finally {
    await net.stop()
  }
}
