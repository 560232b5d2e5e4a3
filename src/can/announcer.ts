import { MAX_ZONES } from '../core/limits.ts'
import type { PlacementHooks } from '../core/overlay.ts'
import type { CanTransport } from './config.ts'
import type { Epoch } from './epoch.ts'
import type { Heirs } from './heirs.ts'
import type { HeldZones } from './held-zones.ts'
import type { Links } from './links.ts'
import { FEATURES, type State } from './messages.ts'
import { Part } from './part.ts'
import type { SharedOptions } from './shared-options.ts'
import type { Table } from './table.ts'
import type { Takeover } from './takeover.ts'
import type { Twins } from './twins.ts'

export type Claim = Omit<State, 'need'>

type Collaborators = {
  table: Table
  links: Links
  held: HeldZones
  heirs: Heirs
  options: SharedOptions
  epoch: Epoch
  twins: Twins
  takeover: Takeover
  transport: CanTransport
}

/** Keeps each link told of our State: in detail where it needs that or is an heir, and otherwise in brief. */
export class Announcer extends Part<Collaborators> {
  /** Our State in detail, as last announced. */
  claim: Claim | undefined

  announce(hooks: PlacementHooks): void {
    const { table, links, held, heirs, options, epoch, twins, transport, config } = this.parts
    const brief: Claim = {
      type: 'state',
      network: config.network,
      dimensions: config.dimensions,
      client: config.client,
      leaving: held.leaving,
      addresses: config.client ? [] : transport.addresses(),
      holdings: table.zones.map((zone) => ({ zone, heirs: [] })),
      detailed: false,
      arriving: [],
      run: twins.run,
      ...(!config.client && { options: options.own }),
      contacts: [],
      features: FEATURES,
      epoch: epoch.value
    }
    const holdings = heirs.holdings.map(({ zone, heirs }) => ({
      zone,
      heirs,
      behind: heirs.filter((heir) => !hooks.copied(zone, heir))
    }))
    const withheld = held.withheld()
    const arriving = withheld.length > MAX_ZONES ? table.zones : withheld
    const contacts = heirs.contacts(table.zones.length > 0 ? this.parts.takeover.presumedAlive() : [])
    const { survivor } = this.parts.takeover
    const detailed = { ...brief, holdings, detailed: true, arriving, contacts, ...(survivor && { survivor }) }
    this.claim = detailed
    const briefText = `${brief.leaving} ${epoch.value} ${twins.run.since} ${options.own.limitedCapacity} ${brief.addresses} ${table.zones.length} ${table.zones}`
    const detailedText = [
      briefText,
      holdings.map(({ heirs, behind }) => `${heirs} ${behind}`).join(';'),
      `${survivor} ${arriving.length} ${arriving}`,
      contacts.map(({ peer, addresses, zones }) => `${peer} ${addresses} ${zones.length} ${zones}`).join(';')
    ].join('|')

    for (const link of table.links.values()) {
      if (link.state?.need === 'contacts' || heirs.includes(link.peer)) links.tell(link, detailed, detailedText)
      else links.tell(link, brief, briefText)
    }
  }
}
