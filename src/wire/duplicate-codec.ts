/** The parts of messages on /cup/can that tell two incarnations of one identity apart. */
import type { Incarnation, Inquiry, Sighting } from '../can/index.ts'
import { MAX_INCARNATIONS } from '../core/limits.ts'
import { checkList, checkPoint } from './checks.ts'
import type * as pb from './gen/can_tables.ts'
import { decodePeer, encodePeer } from './identity.ts'
import type { Init } from './protobuf.ts'

export function encodeRun({ id, since }: Incarnation): Init<pb.Run> {
  return { id, sinceMs: BigInt(since) }
}

export function encodeInquiry({ peer, run, at = '' }: Inquiry): Init<pb.Inquiry> {
  return { peer: encodePeer(peer), run: encodeRun(run), at }
}

export function encodeSighting({ elsewhere, duplicate }: Sighting): Init<pb.Sighting> {
  return { elsewhere: [...elsewhere], ...(duplicate && { twin: encodeRun(duplicate.run), quietMs: duplicate.quiet }) }
}

export function decodeRun(run: pb.Run | undefined): Incarnation {
  return { id: run?.id ?? 0, since: Math.min(Number(run?.sinceMs ?? 0), Number.MAX_SAFE_INTEGER) }
}

export function decodeInquiry({ peer, run, at }: pb.Inquiry, depth: number): Inquiry {
  return { peer: decodePeer(peer), run: decodeRun(run), ...(at !== '' && { at: checkPoint(at, depth) }) }
}

export function decodeSighting({ elsewhere, twin, quietMs }: pb.Sighting, depth: number): Sighting {
  return {
    elsewhere: checkList(elsewhere, MAX_INCARNATIONS, 'other runs').map((point) => checkPoint(point, depth)),
    ...(twin && { duplicate: { run: decodeRun(twin), quiet: quietMs } })
  }
}
