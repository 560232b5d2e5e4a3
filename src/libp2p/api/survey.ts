/** What the members have said in a walk, and what follows from it. */
import type { Visit } from '../../can/index.ts'
import { normalise, subtract, type Zone } from '../../core/zone.ts'
import { peerIdOf } from '../../wire/identity.ts'
import { memberOf } from './results.ts'
import type { Survey, SurveyedMember } from './types.ts'

function surveyed(visit: Visit): SurveyedMember {
  const share = normalise(visit.contact.zones).reduce((sum, zone) => sum + 2 ** -zone.length, 0)
  if (visit.step !== 'answered') return { ...memberOf(visit.contact), share }
  const { holdings, arriving, features = [], survivor = false } = visit.report
  // On the wire an empty list is as good as none, and the members that send none name no features.
  const tellsBehind = features.length > 0
  return {
    ...memberOf(visit.contact),
    share,
    roundTrip: visit.roundTrip,
    holdings: holdings.map(({ zone, heirs, behind = [] }) => ({
      zone,
      heirs: heirs.map(peerIdOf),
      ...(tellsBehind && { behind: behind.map(peerIdOf) })
    })),
    unavailable: [...arriving],
    lostAllOthers: survivor
  }
}

/** The zones that lie within another of the list, or are in it twice. */
function nested(zones: readonly Zone[]): Zone[] {
  let outer: Zone | undefined
  return zones.toSorted().filter((zone) => {
    if (outer !== undefined && zone.startsWith(outer)) return true
    outer = zone
    return false
  })
}

export function toSurvey(visits: readonly Visit[]): Survey {
  const owners = visits
    .filter(({ contact }) => contact.zones.length > 0)
    .sort((a, b) => (`${a.contact.zones}` < `${b.contact.zones}` ? -1 : 1))
  const members = owners.filter(({ step }) => step !== 'silent').map(surveyed)
  const zones = members.flatMap(({ zones }) => normalise(zones))
  const [uncovered, disputed] = [subtract([''], zones), normalise(nested(zones))]
  const alive = new Set(members.map(({ id }) => `${id}`))
  const holdings = members.flatMap(({ holdings = [] }) => holdings)
  const ready = holdings.map(({ heirs, behind = [] }) =>
    heirs.filter((heir) => alive.has(`${heir}`) && !behind.some((other) => other.equals(heir)))
  )
  const partial =
    uncovered.length > 0 ||
    members.some(({ unavailable = [], lostAllOthers }) => unavailable.length > 0 || lostAllOthers) ||
    holdings.some(({ heirs }, index) => heirs.length !== ready[index]?.length)
  const known = members.every(({ holdings }) => holdings?.every(({ behind }) => behind !== undefined))
  return {
    members,
    silent: owners.filter(({ step }) => step === 'silent').map(({ contact }) => memberOf(contact)),
    uncovered,
    disputed,
    covered: uncovered.length === 0 && disputed.length === 0,
    whole: partial ? false : known ? true : undefined
  }
}
