// The table of layers in docs/architecture.md.
import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { it } from 'node:test'

const src = new URL('../../src/', import.meta.url)
const ORDER = [
  'core',
  'can',
  'directory',
  'provider',
  'repair',
  'cup',
  'offer',
  'node.ts',
  'errors.ts',
  'wire',
  'libp2p',
  'index.ts',
  'testnet.ts',
  'sim',
  'conformance',
  'http',
  'ui',
  'cli'
]
const PURE = ['core', 'can', 'directory', 'provider', 'repair', 'cup', 'offer', 'node.ts']

const files = readdirSync(src, { recursive: true })
  .map((name) => name.replaceAll('\\', '/'))
  .filter((name) => name.endsWith('.ts'))
  .map((name) => ({ name, layer: name.split('/')[0], text: readFileSync(new URL(name, src), 'utf8') }))
const importsOf = (text) => [...text.matchAll(/(?:from |import\()'([^']+)'/g)].map(([, specifier]) => specifier)

it('imports run one way, and the protocol knows nothing of the overlay', () => {
  for (const { name, layer, text } of files) {
    assert.ok(ORDER.includes(layer), `${name} is in no layer`)
    for (const specifier of importsOf(text).filter((each) => each.startsWith('.'))) {
      const [target] = posix.join(posix.dirname(name), specifier).split('/')
      const allowed =
        ORDER.indexOf(target) <= ORDER.indexOf(layer) && !(target === 'can' && layer !== 'can' && PURE.includes(layer))
      assert.ok(allowed, `${name} imports ${specifier}`)
    }
  }
})

it('types are imported by statements, since only there does the linter look for import circles', () => {
  for (const { name, text } of files) assert.doesNotMatch(text, /typeof import\('\.|import\('\.[^']*'\)\.[A-Z]/, name)
})

it('the core has no clock, chance or I/O of its own', () => {
  const pure = files.filter(({ layer }) => PURE.includes(layer))
  assert.ok(pure.length > 30)
  for (const { name, text } of pure) {
    assert.doesNotMatch(
      text,
      /Date\.now|performance\.now|Math\.random|setTimeout|setInterval|queueMicrotask|\basync /,
      name
    )
    for (const specifier of importsOf(text)) assert.doesNotMatch(specifier, /^node:|libp2p/, name)
  }
})
