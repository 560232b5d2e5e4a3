/**
 * A zone is named by its path in the tree of splits, a string of '0' and '1'; '' is the whole space. Any two zones
 * are therefore nested or disjoint, and all set arithmetic on them is prefix tests.
 */
export type Zone = string

/** A point is a path of full depth. It lies in each zone that is a prefix of it. */
export type Point = string

export function overlaps(a: Zone, b: Zone): boolean {
  return a.length < b.length ? b.startsWith(a) : a.startsWith(b)
}

export function anyOverlap(zones: readonly Zone[], others: readonly Zone[]): boolean {
  return zones.some((zone) => others.some((other) => overlaps(zone, other)))
}

/** Whether a point, or a zone, lies within one of `zones`. */
export function within(zones: readonly Zone[], inner: Point | Zone): boolean {
  for (const zone of zones) if (inner.startsWith(zone)) return true
  return false
}

export function sibling(zone: Zone): Zone {
  return zone.slice(0, -1) + (zone.endsWith('0') ? '1' : '0')
}

export function commonDepth(a: Zone, b: Zone): number {
  let depth = 0
  while (depth < a.length && a[depth] === b[depth]) depth++
  return depth
}

/** The fewest zones that cover the same space, in path order: nested ones dropped, siblings merged. */
export function normalise(zones: readonly Zone[]): Zone[] {
  const result: Zone[] = []
  for (let zone of zones.toSorted()) {
    const last = result.at(-1)
    if (last !== undefined && zone.startsWith(last)) continue
    while (zone !== '' && result.at(-1) === sibling(zone)) {
      result.pop()
      zone = zone.slice(0, -1)
    }
    result.push(zone)
  }
  return result
}

/** The parts of `zones` that lie outside all of `holes`. */
export function subtract(zones: readonly Zone[], holes: readonly Zone[]): Zone[] {
  return zones.flatMap((zone) => {
    if (within(holes, zone)) return []
    const inside = holes.filter((hole) => hole.startsWith(zone))
    return inside.length === 0 ? [zone] : subtract([`${zone}0`, `${zone}1`], inside)
  })
}

/** The space that both lists cover. */
export function intersect(zones: readonly Zone[], others: readonly Zone[]): Zone[] {
  return normalise(
    zones.flatMap((zone) => (within(others, zone) ? [zone] : others.filter((other) => other.startsWith(zone))))
  )
}

/** At most so many zones, which cover all of these and as little else as cutting their paths short allows. */
export function coarsen(zones: readonly Zone[], most: number): Zone[] {
  const fewest = normalise(zones)
  if (fewest.length <= most) return fewest
  const depth = fewest.reduce((deepest, { length }) => Math.max(deepest, length), 0) - 1
  const cut = fewest.map((zone) => zone.slice(0, depth))
  return coarsen(cut, most)
}

export function sameList<T>(a: readonly T[], b: readonly T[], same: (a: T, b: T) => boolean = Object.is): boolean {
  if (a === b) return true
  if (a.length !== b.length) return false
  for (let index = 0; index < a.length; index++) if (!same(a[index] as T, b[index] as T)) return false
  return true
}
