/** A key's bytes, one character a byte, so that it can index a Map. An ASCII key is its own `Key`. */
export type Key = string

export function keyFromBytes(bytes: Uint8Array): Key {
  return String.fromCharCode.apply(null, bytes as unknown as number[])
}

export function keyToBytes(key: Key): Uint8Array {
  const bytes = new Uint8Array(key.length)
  for (let index = 0; index < key.length; index++) bytes[index] = key.charCodeAt(index)
  return bytes
}
