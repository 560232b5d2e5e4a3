import { sha256 } from '@noble/hashes/sha2.js'
import { type Key, keyToBytes } from '../../core/key.ts'
import { type Point, within, type Zone } from '../../core/zone.ts'

export const AXIS_BITS = 24
/** Cells along each axis. Squared distances stay exact in a double. */
export const SIDE = 2 ** AXIS_BITS

/** A zone as coordinates: on each axis, the cells from `low` to `low + size - 1`. */
export interface Box {
  readonly low: readonly number[]
  readonly size: readonly number[]
}

const BYTE_BITS = Array.from({ length: 256 }, (_, byte) => byte.toString(2).padStart(8, '0'))
const MAX_CACHED_BOXES = 65_536
const spaces = new Map<number, Space>()

/** The torus. Bit `i` of a path halves axis `i mod dimensions`, and '1' is the upper half. */
export class Space {
  readonly dimensions: number
  /** The length of a point. */
  readonly depth: number
  private readonly boxes = new Map<Zone, Box>()

  static of(dimensions: number): Space {
    const space = spaces.get(dimensions) ?? new Space(dimensions)
    spaces.set(dimensions, space)
    return space
  }

  private constructor(dimensions: number) {
    this.dimensions = dimensions
    this.depth = dimensions * AXIS_BITS
  }

  /** The leading bits of the key's SHA-256. */
  locate(key: Key): Point {
    const digest = sha256(keyToBytes(key))
    const parts: string[] = []
    for (let index = 0; index < this.depth / 8; index++) parts.push(BYTE_BITS[digest[index] as number] as string)
    return parts.join('')
  }

  /** The lowest corner of a zone, or the coordinates of a point. */
  coordinates(path: Zone | Point): number[] {
    const low = new Array<number>(this.dimensions).fill(0)
    for (let axis = 0; axis < this.dimensions; axis++) {
      let value = 0
      let step = SIDE
      for (let index = axis; index < path.length; index += this.dimensions) {
        step >>= 1
        if (path.charCodeAt(index) === 49) value += step
      }
      low[axis] = value
    }
    return low
  }

  pointAt(coordinates: readonly number[]): Point {
    const bits: number[] = []
    for (let shift = AXIS_BITS - 1; shift >= 0; shift--)
      for (const value of coordinates) bits.push((value >> shift) & 1)
    return bits.join('')
  }

  box(zone: Zone): Box {
    let box = this.boxes.get(zone)
    if (box === undefined) {
      const low = this.coordinates(zone)
      box = { low, size: low.map((_, axis) => SIDE >> Math.ceil((zone.length - axis) / this.dimensions)) }
      if (this.boxes.size >= MAX_CACHED_BOXES) this.boxes.clear()
      this.boxes.set(zone, box)
    }
    return box
  }

  /** The squared distance from a point to the nearest cell of the nearest zone; `Infinity` without zones. */
  distance(zones: readonly Zone[], coordinates: readonly number[]): number {
    let least = Infinity
    for (const zone of zones) {
      const { low, size } = this.box(zone)
      let sum = 0
      for (let axis = 0; axis < this.dimensions; axis++) {
        const offset = ((coordinates[axis] as number) - (low[axis] as number)) & (SIDE - 1)
        const past = offset - (size[axis] as number) + 1
        if (past > 0) sum += Math.min(past, SIDE - offset) ** 2
      }
      if (sum < least) least = sum
    }
    return least
  }

  /** Whether two zones overlap or share part of a face. A shared corner is not enough. */
  touches(a: Zone, b: Zone): boolean {
    const first = this.box(a)
    const second = this.box(b)
    let abutting = 0
    for (let axis = 0; axis < this.dimensions; axis++) {
      const ahead = ((second.low[axis] as number) - (first.low[axis] as number)) & (SIDE - 1)
      const behind = -ahead & (SIDE - 1)
      if (ahead < (first.size[axis] as number) || behind < (second.size[axis] as number)) continue
      if ((ahead !== first.size[axis] && behind !== second.size[axis]) || ++abutting > 1) return false
    }
    return true
  }

  anyTouch(zones: readonly Zone[], others: readonly Zone[]): boolean {
    for (const zone of zones) for (const other of others) if (this.touches(zone, other)) return true
    return false
  }

  /** The largest zones that touch `zones` and hold nothing of `covered`. None means that every face is covered. */
  gaps(zones: readonly Zone[], covered: readonly Zone[], under: Zone = ''): Zone[] {
    if (within(covered, under) || !this.anyTouch(zones, [under])) return []
    const inside = covered.filter((zone) => zone.startsWith(under))
    if (inside.length === 0) return [under]
    return [...this.gaps(zones, inside, `${under}0`), ...this.gaps(zones, inside, `${under}1`)]
  }

  centre(zone: Zone): number[] {
    const { low, size } = this.box(zone)
    return low.map((value, axis) => value + ((size[axis] as number) >> 1))
  }

  middle(zone: Zone): Point {
    return this.pointAt(this.centre(zone))
  }

  anyPoint(zone: Zone, random: () => number): Point {
    return zone + Array.from({ length: this.depth - zone.length }, () => (random() < 0.5 ? '0' : '1')).join('')
  }

  /** The point of `zone` that is nearest to the centre of `from`. */
  nearestPoint(zone: Zone, from: Zone): Point {
    const { low, size } = this.box(zone)
    return this.pointAt(
      this.centre(from).map((value, axis) => {
        const start = low[axis] as number
        const last = (size[axis] as number) - 1
        const offset = (value - start) & (SIDE - 1)
        if (offset <= last) return value
        return offset - last < SIDE - offset ? start + last : start
      })
    )
  }

  /** The points at ±1/2, ±1/4, … of each axis from the zone's centre, down to twice its own width. */
  longLinkTargets(zone: Zone): Point[] {
    const centre = this.centre(zone)
    const targets = new Set<Point>()
    this.box(zone).size.forEach((size, axis) => {
      for (let step = SIDE / 2; step > size; step /= 2) {
        for (const offset of [step, -step]) {
          targets.add(this.pointAt(centre.with(axis, ((centre[axis] as number) + offset) & (SIDE - 1))))
        }
      }
    })
    return [...targets]
  }
}
