/**
 * A short cut for the messages that every publish takes: a Publish, a Copy of one entry, a bare Ack, and the Record in
 * them. The library's encoder and decoder walk a schema, which is slow for so small a message. They remain the rule:
 * whatever is unusual about a message makes these functions give `undefined`, and the caller then uses the library.
 */
import { keyFromBytes } from '../core/key.ts'
import type * as pb from './gen/cup_pb.ts'

const MAX_UINT32 = 0xffff_ffff
const NONE = new Uint8Array()

/** A message's fields in the order of their numbers, from 1. Zero stands for one that is absent. */
type Fields = ReadonlyArray<number | Uint8Array | Fields>

function varintSize(value: number): number {
  let size = 1
  for (let rest = value; rest >= 128; rest >>>= 7) size++
  return size
}

function sizeOf(fields: Fields): number {
  let size = 0
  for (const field of fields) {
    if (field === 0) continue
    const length = typeof field === 'number' ? field : field instanceof Uint8Array ? field.length : sizeOf(field)
    size += 1 + varintSize(length) + (typeof field === 'number' ? 0 : length)
  }
  return size
}

function write(fields: Fields, target: Uint8Array, from: number): void {
  let at = from
  for (let index = 0; index < fields.length; index++) {
    const field = fields[index] ?? 0
    if (field === 0) continue
    const length = typeof field === 'number' ? field : field instanceof Uint8Array ? field.length : sizeOf(field)
    target[at++] = ((index + 1) << 3) | (typeof field === 'number' ? 0 : 2)
    let rest = length
    for (; rest >= 128; rest >>>= 7) target[at++] = rest | 128
    target[at++] = rest
    if (typeof field === 'number') continue
    if (field instanceof Uint8Array) target.set(field, at)
    else write(field, target, at)
    at += length
  }
}

function encode(fields: Fields): Uint8Array {
  const bytes = new Uint8Array(sizeOf(fields))
  write(fields, bytes, 0)
  return bytes
}

function entryFields({ record, signature, remainingMs, rememberMs, hiddenMs }: pb.Entry): Fields {
  return [record.length > 0 ? record : 0, signature.length > 0 ? signature : 0, remainingMs, rememberMs, hiddenMs]
}

export const encodePublish = (id: number, hops: number, entry: pb.Entry): Uint8Array =>
  encode([0, 0, [id, hops, entryFields(entry)]])
export const encodeCopy = (id: number, entry: pb.Entry): Uint8Array => encode([0, 0, 0, [id, entryFields(entry)]])
export const encodeAck = (id: number): Uint8Array => encode([0, 0, [id]])

/** Takes fields in the order of their numbers. One that is out of order or damaged is left, so that `done` is false. */
class Reader {
  private readonly source: Uint8Array
  private at = 0

  constructor(source: Uint8Array) {
    this.source = source
  }

  get done(): boolean {
    return this.at === this.source.length
  }

  number(field: number, most = MAX_UINT32): number {
    return this.varint(field << 3, most) ?? 0
  }

  bytes(field: number): Uint8Array | undefined {
    const start = this.at
    const length = this.varint((field << 3) | 2, MAX_UINT32)
    if (length === undefined) return undefined
    const from = this.at
    const whole = from + length <= this.source.length
    this.at = whole ? from + length : start
    return whole ? this.source.subarray(from, this.at) : undefined
  }

  fixed32(field: number): number {
    const { source, at } = this
    if (source[at] !== ((field << 3) | 5) || at + 5 > source.length) return 0
    this.at += 5
    return source.subarray(at + 1, at + 5).reduceRight((value, byte) => value * 256 + byte, 0)
  }

  private varint(tag: number, most: number): number | undefined {
    const { source } = this
    if (source[this.at] !== tag) return undefined
    let value = 0
    for (let at = this.at + 1, weight = 1; at < source.length && weight <= most; at++, weight *= 128) {
      const byte = source[at] as number
      value += (byte & 127) * weight
      if (byte >= 128) continue
      if (value > most) break
      this.at = at + 1
      return value
    }
    return undefined
  }
}

/** The reader of the only field of a frame, if that is the one. */
function only(frame: Uint8Array, field: number): Reader | undefined {
  const outer = new Reader(frame)
  const body = outer.bytes(field)
  return body !== undefined && outer.done ? new Reader(body) : undefined
}

function lastEntry(message: Reader, field: number): pb.Entry | undefined {
  const bytes = message.bytes(field)
  if (bytes === undefined || !message.done) return undefined
  const reader = new Reader(bytes)
  const entry: pb.Entry = {
    $typeName: 'cup.v1.Entry',
    record: reader.bytes(1) ?? NONE,
    signature: reader.bytes(2) ?? NONE,
    remainingMs: reader.number(3),
    rememberMs: reader.number(4),
    hiddenMs: reader.number(5)
  }
  return reader.done ? entry : undefined
}

export function decodeWrite(frame: Uint8Array): pb.QueryMessage['body'] | undefined {
  const publish = only(frame, 3)
  const reader = publish ?? only(frame, 4)
  if (reader === undefined) return undefined
  const id = reader.number(1)
  const hops = publish?.number(2) ?? 0
  const entry = lastEntry(reader, publish ? 3 : 2)
  if (entry === undefined) return undefined
  if (publish) return { case: 'publish', value: { $typeName: 'cup.v1.Publish', id, hops, entry } }
  return { case: 'copy', value: { $typeName: 'cup.v1.Copy', id, entries: [entry], wills: [] } }
}

/** The id of an Ack that has nothing else. */
export function decodeAck(frame: Uint8Array): number | undefined {
  const reader = only(frame, 3)
  const id = reader?.number(1)
  return reader?.done === true ? id : undefined
}

export function decodeRecord(body: Uint8Array): pb.Record | undefined {
  const reader = new Reader(body)
  const network = reader.bytes(1) ?? NONE
  if (network.length > 127 || network.some((byte) => byte > 127)) return undefined
  const [key = NONE, publicKey = NONE, addresses] = [reader.bytes(2), reader.bytes(3), [] as Uint8Array[]]
  for (let address = reader.bytes(4); address !== undefined; address = reader.bytes(4)) addresses.push(address)
  const record: pb.Record = {
    $typeName: 'cup.v1.Record',
    network: keyFromBytes(network),
    key,
    publicKey,
    addresses,
    value: reader.bytes(5),
    sequence: BigInt(reader.number(6, Number.MAX_SAFE_INTEGER)),
    timeMs: BigInt(reader.number(7, Number.MAX_SAFE_INTEGER)),
    ttlMs: reader.number(8),
    ephemeral: reader.number(9, 1) === 1,
    incarnation: reader.fixed32(10),
    instance: NONE,
    instances: 0,
    grant: NONE
  }
  return reader.done ? record : undefined
}
