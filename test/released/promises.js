/** Turns a release's API report into a TypeScript program that compiles only while today's types keep its promises. */
import assert from 'node:assert/strict'

/** The types that a program makes and hands to us. It reads all the others. */
const GIVEN = /(Init|Options)$|^(Key|Capacity|Cutoff|PushOrder|Refreshes|SimPolicy)$/

const RULES = `
import type { PeerId, TypedEventTarget } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

/** What a caller passes. A node is only handed back as it was got, and there may be new kinds of progress. */
type Given<T> = T extends { peerId: PeerId } ? never : 'onProgress' extends keyof T ? Omit<T, 'onProgress'> : T
type Arguments<A> = { [K in keyof A]: Given<A[K]> }

/** What a reader relies on. A set of names, such as the codes of warnings, may grow. */
type Read<T> = unknown extends T ? T
  : T extends string ? string
  : T extends PeerId | Multiaddr | Uint8Array ? T
  : T extends CustomEvent<infer D> ? { detail: Read<D> }
  : T extends Promise<infer V> ? Promise<Read<V>>
  : T extends AsyncIterableIterator<infer V> ? AsyncIterableIterator<Read<V>>
  : T extends readonly (infer V)[] ? readonly Read<V>[]
  : T extends (components: never) => TypedEventTarget<{}> ? (components: never) => unknown
  : T extends (...args: infer A) => infer R ? (...args: Arguments<A>) => Read<R>
  : T extends { peerId: PeerId; services: infer S } ? { peerId: PeerId; services: Read<S> }
  : { [K in keyof T as Exclude<K, keyof TypedEventTarget<{}>>]: Read<T[K]> }

declare function fits<Target, _Source extends Target>(): void
`

function checksOf(kind, name) {
  const [before, now] = [`Before.${name}`, `Now.${name}`]
  if (kind === 'function' || kind === 'const') return [[`Read<typeof ${before}>`, `typeof ${now}`]]
  const fields = [`keyof ${now}`, `keyof ${before}`]
  // libp2p supplies these, so there may be more or fewer.
  if (name.endsWith('Components')) return [[`${now}`, 'never']]
  if (GIVEN.test(name)) return [[now, `Given<${before}>`], ...(kind === 'interface' ? [fields] : [])]
  if (name === 'CupProgressEvents') return [[`${now}['type']`, `${before}['type']`]]
  const read = [`Read<${before}>`, now]
  if (kind === 'type') return [read, [now, `Given<${before}>`]]
  const construct = [`ConstructorParameters<typeof ${now}>`, `ConstructorParameters<typeof ${before}>`]
  return kind === 'class' ? [read, fields, construct] : [read, fields]
}

/** `before` and `now` are the specifiers of the report's declarations and of today's entry point. */
export function promisesOf(declarations, before, now) {
  const exported = [...declarations.matchAll(/^export (\w+) (\w+)/gm)]
  assert.ok(exported.length > 0, `the report of ${now} lists nothing`)
  const checks = exported.flatMap(([, kind, name]) => checksOf(kind, name))
  return [
    `import type * as Before from '${before}'`,
    `import type * as Now from '${now}'`,
    RULES,
    ...checks.map(([target, source]) => `fits<${target}, ${source}>()`)
  ].join('\n')
}
