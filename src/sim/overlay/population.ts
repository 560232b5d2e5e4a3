import { TIMING } from '../../can/index.ts'
import { MAX_HOPS } from '../../core/limits.ts'
import type { Peer } from '../../core/overlay.ts'
import type { Point, Zone } from '../../core/zone.ts'
import type { Chance } from '../chance.ts'
import { Network } from '../network.ts'
import { SimNode, type SimNodeOptions } from '../sim-node.ts'
import { VirtualClock } from '../virtual-clock.ts'
import { drawPoint, type Layout, space, zoneAt, zonesAround } from './layout.ts'

const PATH_SAMPLES = 2000

/** The nodes of one run, on their clock and network. */
export class Population {
  readonly clock: VirtualClock
  readonly network: Network
  /** Those that have joined and not begun to depart. */
  readonly members: SimNode[] = []
  /** Every node that there has been, clients too. */
  readonly everyone: SimNode[] = []
  private readonly options: SimNodeOptions

  /**
   * Starts each node in its zone and tells it whom to greet, which spares a run the joins. From there the overlay's
   * own rules keep the links that they need, close the others and seek any that are missing.
   */
  constructor(layout: Layout, options: SimNodeOptions, seed: number, latency: Network['latency'] = () => 1) {
    this.clock = new VirtualClock(seed)
    this.network = new Network(this.clock)
    this.network.latency = latency
    this.options = options
    for (const [zone, peer] of layout) {
      const node = this.start(peer)
      const { can } = node
      const owner = (other: Zone): { peer: Peer; addresses: [] } => ({ peer: layout.get(other) as Peer, addresses: [] })
      const far = can.config.longLinks ? space.longLinkTargets(zone).map((point) => zoneAt(layout, point)) : []
      can.place([zone], [...zonesAround(layout, zone)].map(owner), far.map(owner))
      this.members.push(node)
    }
    this.clock.advance(2 * TIMING.linger)
  }

  /** Starts a node that becomes a member once it has joined through one of `entrances`. */
  join(peer: Peer, entrances: readonly SimNode[]): void {
    let admitted = false
    const node: SimNode = this.start(peer, {
      can: { bootstrap: entrances.map(({ id }) => id) },
      onEvent: ({ type }) => {
        // A node that loses its zone joins a second time.
        if (type !== 'joined' || admitted) return
        admitted = true
        this.members.push(node)
      }
    })
  }

  attachClient(peer: Peer, member: SimNode): SimNode {
    return this.start(peer, { can: { client: true, bootstrap: [member.id] } })
  }

  /** The nodes on the way from one to the owner of a point, without the first. */
  route(from: SimNode, point: Point): SimNode[] {
    const route: SimNode[] = []
    for (let node = from; !node.can.owns(point); route.push(node)) {
      const next = this.network.hosts.get(node.can.nextHop(point) ?? '')
      if (!(next instanceof SimNode) || route.length > MAX_HOPS) throw new Error(`no route to the point ${point}`)
      node = next
    }
    return route
  }

  meanPathHops(chance: Chance): number {
    let hops = 0
    for (let left = PATH_SAMPLES; left > 0; left--)
      hops += this.route(chance.pick(this.members), drawPoint(chance)).length
    return hops / PATH_SAMPLES
  }

  private start(peer: Peer, { can, onEvent }: SimNodeOptions = {}): SimNode {
    const node = new SimNode(peer, this.clock, this.network, {
      ...this.options,
      can: { ...this.options.can, ...can },
      onEvent
    })
    this.everyone.push(node)
    return node
  }
}
