/**
 * Protobuf by the tables that `npm run generate` writes into gen/. The library's `toBinary` and `fromBinary` give the
 * same results, but need its descriptors, which would add an eighth to what a browser loads for CUP.
 */
import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire'

/** Each is a method of the library's reader and writer. An enum is an `int32`. */
type Scalar = 'bool' | 'bytes' | 'fixed32' | 'int32' | 'string' | 'uint32' | 'uint64'
/** `oneof` makes the field a case of the message's `body`. */
type Label = 'optional' | 'repeated' | 'oneof'
type Fields = Record<string, unknown>

interface Field {
  readonly number: number
  readonly name: string
  readonly type: Scalar | Table
  readonly label: Label | undefined
  readonly wireType: WireType
  /** A list of numbers, which is written as one field. */
  readonly packed: boolean
  /** What stands for the field when it is absent, and is not written. */
  readonly zero: unknown
}

export interface Table<Message = unknown> {
  readonly fields: readonly Field[]
  readonly byNumber: ReadonlyArray<Field | undefined>
  /** A message in which every field is absent. */
  blank(): Message
}

/** What a message is encoded from: any of its fields may be left out. */
export type Init<T> = T extends Uint8Array | bigint | boolean | number | string | undefined
  ? T
  : T extends ReadonlyArray<infer Item>
    ? ReadonlyArray<Init<Item>>
    : T extends { case: string; value: infer Value }
      ? { case: T['case']; value: Init<Value> }
      : { readonly [Name in keyof T]?: Init<T[Name]> }

const ZEROS = { bool: false, bytes: new Uint8Array(), fixed32: 0, int32: 0, string: '', uint32: 0, uint64: 0n }
const NO_CASE = { case: undefined }

function wireTypeOf(type: Scalar | Table): WireType {
  if (typeof type !== 'string' || type === 'bytes' || type === 'string') return WireType.LengthDelimited
  return type === 'fixed32' ? WireType.Bit32 : WireType.Varint
}

/** The rows are in the order of their numbers. */
export function table<Message>(...rows: Array<[number, string, Scalar | Table, Label?]>): Table<Message> {
  const fields = rows.map(([number, name, type, label]): Field => {
    const wireType = wireTypeOf(type)
    const packed = label === 'repeated' && wireType !== WireType.LengthDelimited
    const zero = typeof type === 'string' && label === undefined ? ZEROS[type] : undefined
    return { number, name, type, label, wireType, packed, zero }
  })
  const byNumber: Field[] = []
  for (const field of fields) byNumber[field.number] = field
  const lists = fields.filter(({ label }) => label === 'repeated').map(({ name }) => name)
  const zeros = Object.fromEntries(
    fields.map(({ name, label, zero }) => (label === 'oneof' ? ['body', NO_CASE] : [name, zero]))
  )
  const blank = (): Message => {
    const message: Fields = { ...zeros }
    for (const name of lists) message[name] = []
    return message as Message
  }
  return { fields, byNumber, blank }
}

function caseOf(message: Fields, name: string): unknown {
  const body = message.body as Fields | undefined
  return body?.case === name ? body.value : undefined
}

function writeValue(writer: BinaryWriter, type: Scalar | Table, value: unknown): void {
  if (typeof type === 'string') writer[type](value as never)
  else writeFields(writer.fork(), type, value as Fields).join()
}

function writeFields(writer: BinaryWriter, { fields }: Table, message: Fields): BinaryWriter {
  for (const { number, name, type, label, wireType, packed, zero } of fields) {
    const value = label === 'oneof' ? caseOf(message, name) : message[name]
    if (value === undefined || value === zero) continue
    const items = value as readonly unknown[]
    if ((label === 'repeated' || zero === ZEROS.bytes) && items.length === 0) continue
    if (packed) {
      writer.tag(number, WireType.LengthDelimited).fork()
      for (const item of items) writeValue(writer, type, item)
      writer.join()
    } else if (label === 'repeated') for (const item of items) writeValue(writer.tag(number, wireType), type, item)
    else writeValue(writer.tag(number, wireType), type, value)
  }
  return writer
}

/** A writer with nothing in it, whose buffer has already grown. One that has thrown is not put back. */
let spare: BinaryWriter | undefined

export function encode<Message>(table: Table<Message>, message: NoInfer<Init<Message>>): Uint8Array {
  const writer = spare ?? new BinaryWriter()
  spare = undefined
  const bytes = writeFields(writer, table, message as Fields).finish()
  spare = writer
  return bytes
}

/** A message that comes twice is merged into the `earlier` one. */
function readValue(reader: BinaryReader, type: Scalar | Table, earlier?: unknown): unknown {
  if (type === 'string') return reader.string(true)
  if (typeof type === 'string') return reader[type]()
  return readFields(reader, type, (earlier ?? type.blank()) as Fields, reader.uint32() + reader.pos)
}

function readFields(reader: BinaryReader, { byNumber }: Table, message: Fields, end: number): Fields {
  while (reader.pos < end) {
    const [number, wireType] = reader.tag()
    const field = byNumber[number]
    if (field === undefined) {
      reader.skip(wireType, number)
      continue
    }
    const { name, type, label, packed } = field
    if (label === 'oneof') message.body = { case: name, value: readValue(reader, type, caseOf(message, name)) }
    else if (label !== 'repeated') message[name] = readValue(reader, type, message[name])
    else if (packed && wireType === WireType.LengthDelimited) {
      const listEnd = reader.uint32() + reader.pos
      while (reader.pos < listEnd) (message[name] as unknown[]).push(readValue(reader, type))
    } else (message[name] as unknown[]).push(readValue(reader, type))
  }
  return message
}

/** Skips unknown fields, and throws on bytes that are no protobuf. Fields of bytes are views of the input. */
export function decode<Message>(table: Table<Message>, bytes: Uint8Array): Message {
  return readFields(new BinaryReader(bytes), table, table.blank() as Fields, bytes.length) as Message
}
