import { MAX_ZONES } from '../core/limits.ts'
import type { Holding, PlacementHooks } from '../core/overlay.ts'
import { sameList } from '../core/zone.ts'
import type { CanTransport } from './config.ts'
import type { Epoch } from './epoch.ts'
import type { Heirs } from './heirs.ts'
import type { HeldZones } from './held-zones.ts'
import type { Links } from './links.ts'
import { type Claim, type Contact, FEATURES } from './messages.ts'
import type { Neighbourhood } from './neighbourhood.ts'
import { Part } from './part.ts'
import type { SharedOptions } from './shared-options.ts'
import type { Table } from './table.ts'
import type { Takeover } from './takeover.ts'
import type { Twins } from './twins.ts'

type Collaborators = {
  table: Table
  links: Links
  held: HeldZones
  heirs: Heirs
  options: SharedOptions
  epoch: Epoch
  twins: Twins
  takeover: Takeover
  neighbourhood: Neighbourhood
  transport: CanTransport
}

const sameHolding = (a: Holding, b: Holding): boolean =>
  a.zone === b.zone && sameList(a.heirs, b.heirs) && sameList(a.behind ?? [], b.behind ?? [])

const sameContact = (a: Contact, b: Contact): boolean =>
  a.peer === b.peer && sameList(a.zones, b.zones) && sameList(a.addresses, b.addresses)

/** Keeps each link told of our State: in detail where it needs that or is an heir, and otherwise in brief. */
export class Announcer extends Part<Collaborators> {
  /** Our State as last announced. Each object is kept until it is out of date, so a link can tell if it has had it. */
  private last: { readonly brief: Claim; readonly detailed: Claim } | undefined

  get claim(): Claim | undefined {
    return this.last?.detailed
  }

  announce(hooks: PlacementHooks): void {
    const { table, links, heirs } = this.parts
    const brief = this.brief()
    const detailed = this.detailed(brief, hooks)
    this.last = { brief, detailed }
    for (const link of table.links.values()) {
      links.tell(link, link.state?.need === 'contacts' || heirs.includes(link.peer) ? detailed : brief)
    }
  }

  private brief(): Claim {
    const { table, held, options, epoch, twins, transport, config } = this.parts
    const addresses = config.client ? [] : transport.addresses()
    const last = this.last?.brief
    const current =
      last?.client === config.client &&
      last.leaving === held.leaving &&
      last.epoch === epoch.value &&
      last.run?.since === twins.run.since &&
      (config.client || last.options === options.own) &&
      sameList(last.addresses, addresses) &&
      sameList(
        last.holdings.map(({ zone }) => zone),
        table.zones
      )
    if (current) return last
    return {
      type: 'state',
      network: config.network,
      dimensions: config.dimensions,
      client: config.client,
      leaving: held.leaving,
      addresses,
      holdings: table.zones.map((zone) => ({ zone, heirs: [] })),
      detailed: false,
      arriving: [],
      run: twins.run,
      ...(!config.client && { options: options.own }),
      contacts: [],
      features: FEATURES,
      epoch: epoch.value
    }
  }

  private detailed(brief: Claim, hooks: PlacementHooks): Claim {
    const { table, held, heirs, takeover, neighbourhood } = this.parts
    const holdings = heirs.holdings.map(({ zone, heirs }) => ({
      zone,
      heirs,
      behind: heirs.filter((heir) => !hooks.copied(zone, heir))
    }))
    const withheld = held.withheld()
    const arriving = withheld.length > MAX_ZONES ? table.zones : withheld
    const contacts = heirs.contacts(
      table.zones.length > 0 ? [...takeover.presumedAlive(), ...neighbourhood.stillVouched()] : []
    )
    const { survivor } = takeover
    const last = this.last?.brief === brief ? this.last.detailed : undefined
    const current =
      last !== undefined &&
      (last.survivor ?? false) === survivor &&
      sameList(last.arriving, arriving) &&
      sameList(last.holdings, holdings, sameHolding) &&
      sameList(last.contacts, contacts, sameContact)
    return current ? last : { ...brief, holdings, detailed: true, arriving, contacts, ...(survivor && { survivor }) }
  }
}
