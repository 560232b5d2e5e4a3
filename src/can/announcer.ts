import type { Peer } from '../core/overlay.ts'
import type { Contact, State } from './messages.ts'
import type { CanNode } from './node.ts'
import { contactOf, fitting } from './table.ts'

type Claim = Omit<State, 'need'>

interface Edition {
  readonly claim: Claim
  readonly text: string
  readonly version: number
}

/** Keeps each link told of our State: in detail where it needs that or is an heir, and otherwise in brief. */
export class Announcer {
  private readonly node: CanNode
  private brief: Edition | undefined
  private detailed: Edition | undefined
  private versions = 0

  constructor(node: CanNode) {
    this.node = node
  }

  /** Our neighbours and the taker of a transfer, whom we vouch for, then all who may hold copies of our entries. */
  contacts(): Contact[] {
    const { table, transfers, heirs } = this.node
    const contacts = new Map<Peer, Contact>()
    for (const link of [...transfers.takers(), ...table.neighbours()]) contacts.set(link.peer, contactOf(link))
    for (const { peer, addresses } of heirs.copyHolders()) {
      if (!contacts.has(peer)) contacts.set(peer, { peer, addresses, zones: [] })
    }
    return fitting([...contacts.values()])
  }

  announce(): void {
    const { config, table, transport, heirs, arrivals, transfers } = this.node
    const brief: Claim = {
      type: 'state',
      network: config.network,
      dimensions: config.dimensions,
      client: config.client,
      leaving: transfers.leaving,
      addresses: config.client ? [] : transport.addresses(),
      holdings: table.zones.map((zone) => ({ zone, heirs: [] })),
      detailed: false,
      arriving: [],
      contacts: []
    }
    const { holdings } = heirs
    const arriving = arrivals.zones()
    const contacts = this.contacts()
    const briefText = `${brief.leaving} ${brief.addresses} ${table.zones.length} ${table.zones}`
    const details = [
      holdings.map((holding) => holding.heirs).join(';'),
      `${arriving.length} ${arriving}`,
      contacts.map(({ peer, addresses, zones }) => `${peer} ${addresses} ${zones.length} ${zones}`).join(';')
    ]
    this.brief = this.edition(this.brief, brief, briefText)
    this.detailed = this.edition(
      this.detailed,
      { ...brief, holdings, detailed: true, arriving, contacts },
      `${briefText} ${details.join('|')}`
    )

    for (const link of table.links.values()) {
      if (link.declined) continue
      const inDetail = link.state?.need === 'contacts' || heirs.includes(link.peer)
      const { claim, version } = inDetail ? this.detailed : this.brief
      if (link.told?.version === version && link.told.need === link.need) continue
      link.told = { version, need: link.need }
      transport.send(link.peer, { ...claim, need: link.need })
    }
  }

  private edition(last: Edition | undefined, claim: Claim, text: string): Edition {
    return last?.text === text ? last : { claim, text, version: ++this.versions }
  }
}
