import { AXIS_BITS } from '../can/index.ts'
import { MAX_DETAIL_LENGTH, MAX_DIMENSIONS, MAX_LISTED, MAX_ZONES } from '../core/limits.ts'

/** The length of a point in the largest space, for messages that are read without knowing the overlay's. */
export const MAX_DEPTH = MAX_DIMENSIONS * AXIS_BITS

/** A frame that no correct peer would send. It costs the sender its stream. */
export class MalformedError extends Error {
  override name = 'MalformedError'
}

export function check(condition: boolean, problem: string): asserts condition {
  if (!condition) throw new MalformedError(problem)
}

/** Runs a parser, and reports whatever it throws as the peer's fault. */
export function parse<T>(what: string, parser: () => T): T {
  try {
    return parser()
  } catch (error) {
    throw new MalformedError(`${what} cannot be decoded`, { cause: error })
  }
}

export function checkList<T>(list: T[], most: number, what: string): T[] {
  check(list.length <= most, `more than ${most} ${what}`)
  return list
}

export function checkZone(zone: string, depth: number): string {
  check(zone.length <= depth && /^[01]*$/.test(zone), `a zone is up to ${depth} of the digits 0 and 1`)
  return zone
}

export function checkZones(zones: string[], depth: number, most = MAX_ZONES): string[] {
  return checkList(zones, most, 'zones').map((zone) => checkZone(zone, depth))
}

export function checkPoint(point: string, depth: number): string {
  check(point.length === depth, `a point has ${depth} digits`)
  return checkZone(point, depth)
}

/** For a message that is read without knowing the overlay's dimensions. */
export function checkPoints(points: string[]): string[] {
  for (const point of checkList(points, MAX_LISTED, 'points')) {
    check(point !== '' && point.length % AXIS_BITS === 0, `a point has ${AXIS_BITS} digits for each dimension`)
    checkZone(point, MAX_DEPTH)
  }
  return points
}

export function checkSequence(sequence: bigint): number {
  check(sequence <= BigInt(Number.MAX_SAFE_INTEGER), 'a sequence number is above 2^53 - 1')
  return Number(sequence)
}

/** A peer's words, made safe to put in a log or a terminal. */
export function printable(text: string): string {
  return text.slice(0, MAX_DETAIL_LENGTH).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, '\ufffd')
}

/** The ms from `now` until `time`, as a `uint32`. */
export function remaining(time: number, now: number): number {
  return Math.min(Math.max(Math.ceil(time - now), 0), 0xffff_ffff)
}

/** The name that an enum's number stands for. */
export function nameOf<Name extends string>(table: Record<Name, number>, value: number): Name | undefined {
  for (const name in table) if (table[name] === value) return name
  return undefined
}
