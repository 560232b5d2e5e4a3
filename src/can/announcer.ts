import { MAX_ZONES } from '../core/limits.ts'
import { FEATURES, type Holding, type PlacementHooks } from '../core/overlay.ts'
import { Part } from '../core/part.ts'
import { intersect, normalise, sameList, type Zone } from '../core/zone.ts'
import type { Joining } from './join/index.ts'
import type { Link } from './links/index.ts'
import type { Owning } from './ownership/index.ts'
import type { Claim, Contact } from './terms/messages.ts'

const sameHolding = (a: Holding, b: Holding): boolean =>
  a.zone === b.zone && sameList(a.heirs, b.heirs) && sameList(a.behind ?? [], b.behind ?? [])

const sameContact = (a: Contact, b: Contact): boolean =>
  a.peer === b.peer && sameList(a.zones, b.zones) && sameList(a.addresses, b.addresses)

/** Keeps each link told of our State: in detail where it needs that or is an heir, and otherwise in brief. */
export class Announcer extends Part<Owning, { joining: Joining; tell(link: Link, claim: Claim): void }> {
  /** Our State as last announced. Each object is kept until it is out of date, so a link can tell if it has had it. */
  private last: { readonly brief: Claim; readonly detailed: Claim } | undefined

  get claim(): Claim | undefined {
    return this.last?.detailed
  }

  /** The zones that we claim and can't answer for. */
  arriving(hooks: PlacementHooks): Zone[] {
    const { table, held } = this.parts
    return normalise([...held.withheld(), ...intersect(hooks.incomplete(), table.zones)])
  }

  announce(hooks: PlacementHooks): void {
    const { table, tell } = this.parts
    const brief = this.brief()
    const detailed = this.detailed(brief, hooks)
    const heirs = detailed.holdings.flatMap(({ heirs }) => heirs)
    this.last = { brief, detailed }
    for (const link of table.links.values()) {
      tell(link, link.state?.need === 'contacts' || heirs.includes(link.peer) ? detailed : brief)
    }
  }

  private brief(): Claim {
    const { table, held, options, joining, transport, config } = this.parts
    const { network, dimensions, client } = config
    const { run, epoch } = joining.describe()
    const addresses = client ? [] : transport.addresses()
    const holdings = table.zones.map((zone) => ({ zone, heirs: [] }))
    const last = this.last?.brief
    const current =
      last?.client === client &&
      last.leaving === held.leaving &&
      last.epoch === epoch &&
      last.run?.since === run.since &&
      (client || last.options === options.own) &&
      sameList(last.addresses, addresses) &&
      sameList(last.holdings, holdings, sameHolding)
    if (current) return last
    const who = { network, dimensions, client, addresses, run, epoch, features: FEATURES }
    const what = { leaving: held.leaving, holdings, detailed: false, arriving: [], contacts: [] }
    return { type: 'state', ...who, ...what, ...(!client && { options: options.own }) }
  }

  private detailed(brief: Claim, hooks: PlacementHooks): Claim {
    const { table, ownership } = this.parts
    const { holdings: named, contacts, survivor } = ownership.describe()
    const holdings = named.map(({ zone, heirs }) => ({
      zone,
      heirs,
      behind: heirs.filter((heir) => !hooks.copied(zone, heir))
    }))
    const withheld = this.arriving(hooks)
    const arriving = withheld.length > MAX_ZONES ? table.zones : withheld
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
