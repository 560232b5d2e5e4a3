/** Protobuf by field numbers. The schemas are other projects', and need only whole numbers and bytes. */
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire'

type Value = number | bigint | string | Uint8Array

const encoder = new TextEncoder()
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** An array is a repeated field. */
export function encodeFields(fields: Record<number, Value | readonly Value[] | undefined>): Uint8Array {
  const writer = new BinaryWriter()
  for (const [number, given] of Object.entries(fields)) {
    for (const value of [given ?? []].flat()) {
      if (typeof value === 'number' || typeof value === 'bigint') writer.tag(+number, WireType.Varint).uint64(value)
      else
        writer.tag(+number, WireType.LengthDelimited).bytes(typeof value === 'string' ? encoder.encode(value) : value)
    }
  }
  return writer.finish()
}

/** A decoded message. It throws on bytes that are no protobuf, and on a field that is read as another type. */
export class Fields {
  private readonly values: Array<[number, bigint | Uint8Array | undefined]> = []

  constructor(bytes: Uint8Array = new Uint8Array()) {
    const reader = new BinaryReader(bytes)
    while (reader.pos < reader.len) {
      const [number, type] = reader.tag()
      if (type === WireType.Varint) this.values.push([number, BigInt(reader.uint64())])
      else if (type === WireType.LengthDelimited) this.values.push([number, reader.bytes()])
      else this.values.push([number, void reader.skip(type, number)])
    }
  }

  integer(number: number): bigint | undefined {
    return this.all(number, (value) => typeof value === 'bigint').at(-1)
  }

  list(number: number): Uint8Array[] {
    return this.all(number, (value) => value instanceof Uint8Array)
  }

  bytes(number: number): Uint8Array | undefined {
    return this.list(number).at(-1)
  }

  /** `undefined` if it is not UTF-8, and empty if it is absent. */
  text(number: number): string | undefined {
    const bytes = this.bytes(number)
    try {
      return decoder.decode(bytes)
    } catch {
      return undefined
    }
  }

  private all<T>(number: number, isExpected: (value: unknown) => value is T): T[] {
    const values: unknown[] = this.values.flatMap(([each, value]) => (each === number ? [value] : []))
    if (values.every(isExpected)) return values
    throw new Error(`field ${number} has the wrong type`)
  }
}
